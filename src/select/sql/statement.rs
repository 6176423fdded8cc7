//! Parses the clauses: SELECT, FROM, WHERE and LIMIT.

use bumpalo::Bump;

use super::ast::{Name, Node, NodeKind, PathStep, SelectItem, Statement};
use super::expression::expression;
use super::lexer::TokenKind;
use super::parser::Parser;
use crate::select::{Code, Result};

const TABLE: &str = "S3Object";
/// The path in FROM is followed by recursion through `serde_json`, which refuses to nest deeper than 128.
const MAX_FROM_PATH_STEPS: usize = 100;

/// Parses a SELECT statement. Its string literals are stored in `constants`.
pub fn parse<'q>(sql: &'q str, constants: &'q Bump) -> Result<Statement<'q>> {
    let mut parser = Parser::new(sql, constants)?;
    parser.expect("SELECT")?;
    let mut columns = select_list(&mut parser)?;
    if !parser.eat("FROM")? {
        return Err(parser.expected(Code::ParseSelectMissingFrom, "FROM"));
    }
    let (from_path, row_aliases) = from_clause(&mut parser)?;
    let filter = parser.eat("WHERE")?.then(|| expression(&mut parser)).transpose()?;
    let limit = parser.eat("LIMIT")?.then(|| limit_clause(&mut parser)).transpose()?;
    expect_end(&mut parser)?;
    if let Some([(Node { kind: NodeKind::Path(steps), .. }, None)]) = columns.as_deref()
        && let [PathStep::Name(name), PathStep::Members] = &steps[..]
        && row_aliases.iter().any(|row| name.matches(&row.text))
    {
        columns = None;
    }
    Ok(Statement { columns, from_path, row_aliases, filter, limit })
}

fn select_list<'q>(parser: &mut Parser<'q>) -> Result<Option<Vec<SelectItem<'q>>>> {
    const NOT_ALONE: &str = "* must be all of the SELECT list";
    if parser.token.is("FROM") {
        return Err(parser.error(Code::ParseEmptySelect, "The SELECT list is empty"));
    } else if parser.token.is("DISTINCT") {
        return Err(parser.error(Code::ParseUnsupportedSyntax, "DISTINCT is not supported"));
    } else if parser.eat("*")? {
        let is_alone = !parser.token.is(",");
        return if is_alone {
            Ok(None)
        } else {
            Err(parser.error(Code::ParseAsteriskIsNotAloneInSelectList, NOT_ALONE))
        };
    }
    let mut columns = Vec::new();
    while columns.is_empty() || parser.eat(",")? {
        if parser.token.is("*") {
            return Err(parser.error(Code::ParseAsteriskIsNotAloneInSelectList, NOT_ALONE));
        }
        columns.push((expression(parser)?, parser.alias()?));
    }
    Ok(Some(columns))
}

/// Returns the path after `S3Object[*]`, and the names by which an expression can refer to a row.
fn from_clause(parser: &mut Parser<'_>) -> Result<(Vec<PathStep>, Vec<Name>)> {
    if !parser.eat(TABLE)? && !parser.eat("\"S3Object\"")? {
        let code = if parser.token.is("(") { Code::ParseUnsupportedSelect } else { Code::InvalidDataSource };
        return Err(parser.expected(code, TABLE));
    }
    let (offset, mut steps) =
        (parser.token.offset, std::iter::from_fn(|| parser.step().transpose()).collect::<Result<Vec<_>>>()?);
    if steps.len() > MAX_FROM_PATH_STEPS || (!steps.is_empty() && steps.remove(0) != PathStep::Elements) {
        let cause =
            format!("A path in FROM begins with S3Object[*], and has {MAX_FROM_PATH_STEPS} steps at most");
        return Err(Code::InvalidKeyPath.because(cause).at_offset(parser.sql, offset));
    }
    let names = match (parser.alias()?, steps.last()) {
        (Some(alias), _) => vec![alias],
        (None, Some(PathStep::Name(last))) => vec![last.clone()],
        (None, _) => vec![Name::unquoted(TABLE), Name::unquoted("_1")],
    };
    Ok((steps, names))
}

fn limit_clause(parser: &mut Parser<'_>) -> Result<u64> {
    if parser.token.is("-") {
        return Err(parser.error(Code::EvaluatorNegativeLimit, "LIMIT can't be negative"));
    }
    let limit = parser
        .token
        .text
        .parse()
        .map_err(|_| parser.expected(Code::ParseExpectedNumber, "a whole number"))?;
    parser.advance().map(|_| limit)
}

fn expect_end(parser: &mut Parser<'_>) -> Result<()> {
    parser.eat(";")?;
    let is_any = |words: &[&str]| words.iter().any(|word| parser.token.is(word));
    let (code, what) = match () {
        () if parser.token.kind == TokenKind::End => return Ok(()),
        () if is_any(&["GROUP", "HAVING"]) => (Code::ParseExpectedIdentForGroupName, "Grouping"),
        () if is_any(&["JOIN"]) => (Code::ParseMalformedJoin, "A join"),
        () if is_any(&[","]) => (Code::MultipleDataSourcesUnsupported, "A second source"),
        () if is_any(&["ORDER", "OFFSET", "UNION"]) => (Code::ParseUnsupportedSyntax, parser.token.text),
        () => return Err(parser.expected(Code::ParseUnexpectedToken, "the end")),
    };
    Err(parser.error(code, format_args!("{what} is not supported")))
}
