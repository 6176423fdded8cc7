//! Parses expressions: operators by precedence climbing, and function calls, several of which have a syntax
//! of their own.

use std::ops::RangeInclusive;

use super::ast::{Aggregate, Node, NodeKind, Operator, PathStep};
use super::keywords::{DATE_PARTS, INFIX_OPERATORS, Precedence, TYPES};
use super::lexer::TokenKind;
use super::parser::Parser;
use crate::select::value::{Arithmetic, DatePart, Timestamp, Type, Value, parse_number};
use crate::select::{Code, Error, Result};

/// How deeply expressions may be nested. A chain of ANDs or of ORs is one level, however long it is.
const MAX_DEPTH: usize = 500;

type Operands<'q> = Vec<Node<'q>>;

fn too_deep(parser: &Parser<'_>) -> Error {
    parser.error(
        Code::MaxOperatorsExceeded,
        format_args!("The expression is nested more than {MAX_DEPTH} deep"),
    )
}

/// Makes an operator's node, unless that would be nested too deeply.
fn apply<'q>(
    parser: &Parser<'q>,
    offset: usize,
    operator: Operator,
    operands: Vec<Node<'q>>,
) -> Result<Node<'q>> {
    match 1 + operands.iter().map(|operand| operand.depth).max().unwrap_or(0) {
        depth @ ..=MAX_DEPTH => Ok(Node { offset, depth, kind: NodeKind::Apply(operator, operands) }),
        _ => Err(too_deep(parser)),
    }
}

pub fn expression<'q>(parser: &mut Parser<'q>) -> Result<Node<'q>> {
    expression_above(parser, Precedence::Lowest)
}

fn expression_list<'q>(parser: &mut Parser<'q>, into: &mut Vec<Node<'q>>) -> Result<()> {
    into.push(expression(parser)?);
    while parser.eat(",")? {
        into.push(expression(parser)?);
    }
    Ok(())
}

/// Parses an expression, stopping at the first infix operator that binds no tighter than `loosest`.
fn expression_above<'q>(parser: &mut Parser<'q>, loosest: Precedence) -> Result<Node<'q>> {
    parser.nesting += 1;
    if parser.nesting > MAX_DEPTH {
        return Err(too_deep(parser));
    }
    let mut left = prefix_operation(parser)?;
    loop {
        let (offset, is_negated) = (parser.token.offset, parser.token.is("NOT"));
        let token = if is_negated { parser.peek()? } else { parser.token };
        let fits = |&(precedence, _): &(Precedence, Operator)| {
            precedence > loosest
                && (!is_negated
                    || matches!(precedence, Precedence::Like | Precedence::Between | Precedence::In))
        };
        let infix = INFIX_OPERATORS.iter().find(|(text, _)| token.is(text)).map(|(_, infix)| *infix);
        let Some((precedence, operator)) = infix.filter(fits) else { break };
        parser.eat("NOT")?;
        parser.advance()?;
        let is_negated = is_negated || (operator == Operator::IsNull && parser.eat("NOT")?);
        left = infix_operation(parser, offset, left, precedence, operator)?;
        if is_negated {
            left = apply(parser, offset, Operator::Not, vec![left])?;
        }
    }
    parser.nesting -= 1;
    Ok(left)
}

/// Parses the operands after an infix operator, which has been consumed.
fn infix_operation<'q>(
    parser: &mut Parser<'q>,
    offset: usize,
    left: Node<'q>,
    precedence: Precedence,
    mut operator: Operator,
) -> Result<Node<'q>> {
    let mut operands = Vec::with_capacity(2);
    operands.push(left);
    match operator {
        Operator::IsNull if parser.eat("MISSING")? => operator = Operator::IsMissing,
        Operator::IsNull => parser.expect("NULL")?,
        Operator::In => {
            let closing = if parser.eat("[")? { "]" } else { parser.expect("(").map(|()| ")")? };
            expression_list(parser, &mut operands)?;
            parser.expect(closing)?;
        }
        // Equality is right-associative.
        _ if precedence == Precedence::Equality => operands.push(expression_above(parser, Precedence::Not)?),
        _ => operands.push(expression_above(parser, precedence)?),
    }
    loop {
        let has_more = match (operator, operands.len()) {
            (Operator::And, _) => parser.eat("AND")?,
            (Operator::Or, _) => parser.eat("OR")?,
            (Operator::Like, 2) => parser.eat("ESCAPE")?,
            (Operator::Between, 2) => parser.expect("AND").map(|()| true)?,
            _ => false,
        };
        if !has_more {
            return apply(parser, offset, operator, operands);
        }
        operands.push(expression_above(parser, precedence)?);
    }
}

fn prefix_operation<'q>(parser: &mut Parser<'q>) -> Result<Node<'q>> {
    let offset = parser.token.offset;
    if parser.eat("NOT")? {
        let operand = expression_above(parser, Precedence::Not)?;
        return apply(parser, offset, Operator::Not, vec![operand]);
    }
    match parser.eat_one_of(&[("-", -1), ("+", 1)])? {
        // The sign is parsed as part of the number, because the digits of the smallest INT don't fit an INT
        // without it.
        Some(-1) if parser.token.kind == TokenKind::Number => {
            number_literal(parser, offset, &format!("-{}", parser.token.text))
        }
        Some(sign) => {
            let operands =
                vec![expression_above(parser, Precedence::Sign)?, Node::literal(offset, Value::Int(sign))];
            apply(parser, offset, Operator::Arithmetic(Arithmetic::Multiply), operands)
        }
        None => primary(parser),
    }
}

fn number_literal<'q>(parser: &mut Parser<'q>, offset: usize, text: &str) -> Result<Node<'q>> {
    let number = parse_number(text);
    let number =
        number.ok_or_else(|| parser.error(Code::NumberFormatError, "The number's exponent is too large"))?;
    parser.advance().map(|_| Node::literal(offset, number))
}

/// Parses a literal, a path, a function call, a CASE, or an expression in parentheses.
fn primary<'q>(parser: &mut Parser<'q>) -> Result<Node<'q>> {
    let (token, offset) = (parser.token, parser.token.offset);
    let words = [
        ("TRUE", Value::Bool(true)),
        ("FALSE", Value::Bool(false)),
        ("NULL", Value::Null),
        ("MISSING", Value::Missing),
    ];
    if let Some(value) = parser.eat_one_of(&words)? {
        return Ok(Node::literal(offset, value));
    }
    let value = match token.kind {
        TokenKind::Number => return number_literal(parser, offset, token.text),
        TokenKind::String => Value::Text(parser.constants.alloc_str(&token.unquoted())),
        TokenKind::Timestamp => {
            Timestamp::parse(&token.unquoted()).map(Value::Timestamp).ok_or_else(|| {
                parser.error(
                    Code::LexerInvalidIONLiteral,
                    "Backticks are for a timestamp, such as `2024-01-31T`",
                )
            })?
        }
        _ if parser.eat("(")? => {
            return expression(parser).and_then(|inner| parser.expect(")").map(|()| inner));
        }
        _ if parser.eat("CASE")? => return case_expression(parser, offset),
        _ if token.is("SELECT") => {
            return Err(parser.error(Code::ParseUnsupportedSelect, "A subquery is not supported"));
        }
        TokenKind::Word if (token.is_name() || token.is("CAST")) && parser.peek()?.is("(") => {
            return function_call(parser);
        }
        _ if token.is_name() || token.is("CAST") => {
            let first = parser.name(Code::ParseExpectedExpression).map(PathStep::Name);
            let steps = [first].into_iter().chain(std::iter::from_fn(|| parser.step().transpose()));
            return Ok(Node { offset, depth: 0, kind: NodeKind::Path(steps.collect::<Result<_>>()?) });
        }
        _ => return Err(parser.expected(Code::ParseExpectedExpression, "an expression")),
    };
    parser.advance().map(|_| Node::literal(offset, value))
}

fn case_expression<'q>(parser: &mut Parser<'q>, offset: usize) -> Result<Node<'q>> {
    let has_subject = !parser.token.is("WHEN");
    let mut operands = Vec::from_iter(has_subject.then(|| expression(parser)).transpose()?);
    if !parser.token.is("WHEN") {
        return Err(parser.expected(Code::ParseExpectedWhenClause, "WHEN"));
    }
    while parser.eat("WHEN")? {
        operands.push(expression(parser)?);
        parser.expect("THEN")?;
        operands.push(expression(parser)?);
    }
    operands.push(if parser.eat("ELSE")? { expression(parser)? } else { Node::literal(offset, Value::Null) });
    parser.expect("END")?;
    apply(parser, offset, Operator::Case { has_subject }, operands)
}

fn function_call<'q>(parser: &mut Parser<'q>) -> Result<Node<'q>> {
    let (offset, name) = (parser.token.offset, parser.advance()?.text.to_ascii_uppercase());
    parser.expect("(")?;
    let mut operands = Vec::new();
    let mut plain = |operator, counts: RangeInclusive<usize>| {
        arguments(parser, &mut operands).map(|()| (operator, counts))
    };
    let (operator, counts) = match &name[..] {
        "AVG" => return aggregate_call(parser, offset, Aggregate::Avg),
        "COUNT" => return aggregate_call(parser, offset, Aggregate::Count),
        "MAX" => return aggregate_call(parser, offset, Aggregate::Max),
        "MIN" => return aggregate_call(parser, offset, Aggregate::Min),
        "SUM" => return aggregate_call(parser, offset, Aggregate::Sum),
        "COALESCE" => plain(Operator::Coalesce, 1..=usize::MAX)?,
        "NULLIF" => plain(Operator::NullIf, 2..=2)?,
        "TO_STRING" => plain(Operator::ToString, 2..=2)?,
        "TO_TIMESTAMP" => plain(Operator::Cast(Type::Timestamp), 1..=1)?,
        "UTCNOW" => plain(Operator::UtcNow, 0..=0)?,
        "CHAR_LENGTH" | "CHARACTER_LENGTH" => plain(Operator::CharLength, 1..=1)?,
        "LOWER" => plain(Operator::Lower, 1..=1)?,
        "UPPER" => plain(Operator::Upper, 1..=1)?,
        "DATE_ADD" => {
            (Operator::DateAdd(date_part_and_arguments(parser, &DATE_PARTS[..6], ",", &mut operands)?), 2..=2)
        }
        "DATE_DIFF" => (
            Operator::DateDiff(date_part_and_arguments(parser, &DATE_PARTS[..6], ",", &mut operands)?),
            2..=2,
        ),
        "EXTRACT" => {
            (Operator::Extract(date_part_and_arguments(parser, &DATE_PARTS, "FROM", &mut operands)?), 1..=1)
        }
        "CAST" => (cast_arguments(parser, &mut operands)?, 1..=1),
        "SUBSTRING" => (substring_arguments(parser, &mut operands)?, 2..=3),
        "TRIM" => (trim_arguments(parser, &mut operands)?, 2..=2),
        _ => {
            return Err(Code::UnsupportedFunction
                .because(format_args!("There is no function {name:.60}"))
                .at_offset(parser.sql, offset));
        }
    };
    parser.expect(")")?;
    if !counts.contains(&operands.len()) {
        let cause = format!("{name} has the wrong number of arguments");
        return Err(Code::EvaluatorInvalidArguments.because(cause).at_offset(parser.sql, offset));
    }
    apply(parser, offset, operator, operands)
}

fn arguments<'q>(parser: &mut Parser<'q>, operands: &mut Operands<'q>) -> Result<()> {
    if parser.token.is("*") {
        return Err(parser.error(Code::ParseUnsupportedCallWithStar, "Only COUNT takes *"));
    } else if parser.token.is("DISTINCT") {
        return Err(parser.error(Code::ParseUnsupportedSyntax, "DISTINCT is not supported"));
    }
    if parser.token.is(")") { Ok(()) } else { expression_list(parser, operands) }
}

fn aggregate_call<'q>(parser: &mut Parser<'q>, offset: usize, aggregate: Aggregate) -> Result<Node<'q>> {
    let mut operands = Vec::new();
    if aggregate != Aggregate::Count || !parser.eat("*")? {
        arguments(parser, &mut operands)?;
        if operands.len() != 1 {
            return Err(Code::ParseNonUnaryAgregateFunctionCall
                .because("An aggregate takes one argument")
                .at_offset(parser.sql, offset));
        }
    }
    parser.expect(")")?;
    let depth = operands.first().map_or(0, |operand| operand.depth);
    Ok(Node { offset, depth, kind: NodeKind::Aggregate(aggregate, operands.pop().map(Box::new)) })
}

fn date_part_and_arguments<'q>(
    parser: &mut Parser<'q>,
    parts: &[(&str, DatePart)],
    separator: &str,
    operands: &mut Operands<'q>,
) -> Result<DatePart> {
    let part = parser
        .eat_one_of(parts)?
        .ok_or_else(|| parser.expected(Code::ParseExpectedDatePart, "a part such as YEAR or SECOND"))?;
    parser.expect(separator)?;
    expression_list(parser, operands).map(|()| part)
}

fn cast_arguments<'q>(parser: &mut Parser<'q>, operands: &mut Operands<'q>) -> Result<Operator> {
    operands.push(expression(parser)?);
    parser.expect("AS")?;
    let target = parser
        .eat_one_of(&TYPES)?
        .ok_or_else(|| parser.expected(Code::ParseExpectedTypeName, "a type such as INT or STRING"))?;
    // As at AWS, a DECIMAL's precision and scale are accepted and ignored.
    if target == Type::Decimal && parser.eat("(")? {
        while parser.token.kind == TokenKind::Number || parser.token.is(",") {
            parser.advance()?;
        }
        parser.expect(")")?;
    }
    Ok(Operator::Cast(target))
}

fn substring_arguments<'q>(parser: &mut Parser<'q>, operands: &mut Operands<'q>) -> Result<Operator> {
    arguments(parser, operands)?;
    for keyword in ["FROM", "FOR"] {
        if !parser.eat(keyword)? {
            break;
        }
        operands.push(expression(parser)?);
    }
    Ok(Operator::Substring)
}

fn trim_arguments<'q>(parser: &mut Parser<'q>, operands: &mut Operands<'q>) -> Result<Operator> {
    let ends = parser.eat_one_of(&[
        ("LEADING", (true, false)),
        ("TRAILING", (false, true)),
        ("BOTH", (true, true)),
    ])?;
    let space = Node::literal(parser.token.offset, Value::Text(" "));
    let first = (!parser.token.is("FROM")).then(|| expression(parser)).transpose()?;
    match (first, parser.eat("FROM")?) {
        (Some(text), false) => operands.extend([text, space]),
        (characters, _) => operands.extend([expression(parser)?, characters.unwrap_or(space)]),
    }
    let (leading, trailing) = ends.unwrap_or((true, true));
    Ok(Operator::Trim { leading, trailing })
}
