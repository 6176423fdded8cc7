//! Parses the clauses: SELECT, FROM, WHERE and LIMIT.

use bumpalo::Bump;

use super::ast::{Column, Name, Node, Statement, Step, Term};
use super::expression::expression;
use super::lexer::Class;
use super::parser::Parser;
use crate::select::{Code, Result};

const TABLE: &str = "S3Object";
/// A document is followed down its path by recursion, which `serde_json` ends at 128.
const LONGEST_SOURCE: usize = 100;

pub fn parse<'q>(sql: &'q str, constants: &'q Bump) -> Result<Statement<'q>> {
    let mut parser = Parser::new(sql, constants)?;
    parser.expect("SELECT")?;
    let mut columns = select_list(&mut parser)?;
    if !parser.eat("FROM")? {
        return Err(parser.lacks(Code::ParseSelectMissingFrom, "FROM"));
    }
    let (source, row_names) = from_clause(&mut parser)?;
    let filter = parser.eat("WHERE")?.then(|| expression(&mut parser)).transpose()?;
    let limit = parser.eat("LIMIT")?.then(|| limit_clause(&mut parser)).transpose()?;
    expect_end(&mut parser)?;
    if let Some([(Node { term: Term::Path(steps), .. }, None)]) = columns.as_deref()
        && let [Step::Name(name), Step::Members] = &steps[..]
        && row_names.iter().any(|row| name.matches(&row.text))
    {
        columns = None;
    }
    Ok(Statement { columns, source, row_names, filter, limit })
}

fn select_list<'q>(parser: &mut Parser<'q>) -> Result<Option<Vec<Column<'q>>>> {
    const NOT_ALONE: &str = "* must be all of the SELECT list";
    if parser.token.is("FROM") {
        return Err(parser.refuse(Code::ParseEmptySelect, "The SELECT list is empty"));
    } else if parser.token.is("DISTINCT") {
        return Err(parser.refuse(Code::ParseUnsupportedSyntax, "DISTINCT is not supported"));
    } else if parser.eat("*")? {
        let is_alone = !parser.token.is(",");
        return if is_alone {
            Ok(None)
        } else {
            Err(parser.refuse(Code::ParseAsteriskIsNotAloneInSelectList, NOT_ALONE))
        };
    }
    let mut columns = Vec::new();
    while columns.is_empty() || parser.eat(",")? {
        if parser.token.is("*") {
            return Err(parser.refuse(Code::ParseAsteriskIsNotAloneInSelectList, NOT_ALONE));
        }
        columns.push((expression(parser)?, parser.alias()?));
    }
    Ok(Some(columns))
}

/// The path, and what a row can be called.
fn from_clause(parser: &mut Parser<'_>) -> Result<(Vec<Step>, Vec<Name>)> {
    if !parser.eat(TABLE)? && !parser.eat("\"S3Object\"")? {
        let code = if parser.token.is("(") { Code::ParseUnsupportedSelect } else { Code::InvalidDataSource };
        return Err(parser.lacks(code, TABLE));
    }
    let (at, mut steps) =
        (parser.token.at, std::iter::from_fn(|| parser.step().transpose()).collect::<Result<Vec<_>>>()?);
    if steps.len() > LONGEST_SOURCE || (!steps.is_empty() && steps.remove(0) != Step::Elements) {
        let cause = format!("A path in FROM begins with S3Object[*], and has {LONGEST_SOURCE} steps at most");
        return Err(Code::InvalidKeyPath.because(cause).at(parser.sql, at));
    }
    let names = match (parser.alias()?, steps.last()) {
        (Some(alias), _) => vec![alias],
        (None, Some(Step::Name(last))) => vec![last.clone()],
        (None, _) => vec![Name::bare(TABLE), Name::bare("_1")],
    };
    Ok((steps, names))
}

fn limit_clause(parser: &mut Parser<'_>) -> Result<u64> {
    if parser.token.is("-") {
        return Err(parser.refuse(Code::EvaluatorNegativeLimit, "LIMIT can't be negative"));
    }
    let limit =
        parser.token.text.parse().map_err(|_| parser.lacks(Code::ParseExpectedNumber, "a whole number"))?;
    parser.advance().map(|_| limit)
}

fn expect_end(parser: &mut Parser<'_>) -> Result<()> {
    parser.eat(";")?;
    let is_any = |words: &[&str]| words.iter().any(|word| parser.token.is(word));
    let (code, what) = match () {
        () if parser.token.class == Class::End => return Ok(()),
        () if is_any(&["GROUP", "HAVING"]) => (Code::ParseExpectedIdentForGroupName, "Grouping"),
        () if is_any(&["JOIN"]) => (Code::ParseMalformedJoin, "A join"),
        () if is_any(&[","]) => (Code::MultipleDataSourcesUnsupported, "A second source"),
        () if is_any(&["ORDER", "OFFSET", "UNION"]) => (Code::ParseUnsupportedSyntax, parser.token.text),
        () => return Err(parser.lacks(Code::ParseUnexpectedToken, "the end")),
    };
    Err(parser.refuse(code, format_args!("{what} is not supported")))
}
