//! Parses operators, by AWS's precedence, and their operands.

use std::ops::RangeInclusive;

use super::ast::{Aggregate, Node, Operator, Step, Term};
use super::keywords::{Binding, INFIXES, PARTS, TYPES};
use super::lexer::Class;
use super::parser::Parser;
use crate::select::value::{Arithmetic, Part, Timestamp, Type, Value, parse_number};
use crate::select::{Code, Error, Result};

/// A chain of ANDs or of ORs counts once, however long it is.
const DEEPEST: usize = 500;

type Operands<'q> = Vec<Node<'q>>;

fn too_deep(parser: &Parser<'_>) -> Error {
    parser
        .refuse(Code::MaxOperatorsExceeded, format_args!("The expression is nested more than {DEEPEST} deep"))
}

fn apply<'q>(
    parser: &Parser<'q>,
    at: usize,
    operator: Operator,
    operands: Vec<Node<'q>>,
) -> Result<Node<'q>> {
    match 1 + operands.iter().map(|operand| operand.depth).max().unwrap_or(0) {
        depth @ ..=DEEPEST => Ok(Node { at, depth, term: Term::Apply(operator, operands) }),
        _ => Err(too_deep(parser)),
    }
}

pub fn expression<'q>(parser: &mut Parser<'q>) -> Result<Node<'q>> {
    expression_above(parser, Binding::Whole)
}

fn expression_list<'q>(parser: &mut Parser<'q>, into: &mut Vec<Node<'q>>) -> Result<()> {
    into.push(expression(parser)?);
    while parser.eat(",")? {
        into.push(expression(parser)?);
    }
    Ok(())
}

fn expression_above<'q>(parser: &mut Parser<'q>, loosest: Binding) -> Result<Node<'q>> {
    parser.nesting += 1;
    if parser.nesting > DEEPEST {
        return Err(too_deep(parser));
    }
    let mut left = prefix_operation(parser)?;
    loop {
        let (at, is_negated) = (parser.token.at, parser.token.is("NOT"));
        let token = if is_negated { parser.peek()? } else { parser.token };
        let fits = |&(binding, _): &(Binding, Operator)| {
            binding > loosest
                && (!is_negated || matches!(binding, Binding::Like | Binding::Between | Binding::In))
        };
        let infix = INFIXES.iter().find(|(text, _)| token.is(text)).map(|(_, infix)| *infix);
        let Some((binding, operator)) = infix.filter(fits) else { break };
        parser.eat("NOT")?;
        parser.advance()?;
        let is_negated = is_negated || (operator == Operator::IsNull && parser.eat("NOT")?);
        left = infix_operation(parser, at, left, binding, operator)?;
        if is_negated {
            left = apply(parser, at, Operator::Not, vec![left])?;
        }
    }
    parser.nesting -= 1;
    Ok(left)
}

fn infix_operation<'q>(
    parser: &mut Parser<'q>,
    at: usize,
    left: Node<'q>,
    binding: Binding,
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
        // Equality groups to the right.
        _ if binding == Binding::Equality => operands.push(expression_above(parser, Binding::Not)?),
        _ => operands.push(expression_above(parser, binding)?),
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
            return apply(parser, at, operator, operands);
        }
        operands.push(expression_above(parser, binding)?);
    }
}

fn prefix_operation<'q>(parser: &mut Parser<'q>) -> Result<Node<'q>> {
    let at = parser.token.at;
    if parser.eat("NOT")? {
        let operand = expression_above(parser, Binding::Not)?;
        return apply(parser, at, Operator::Not, vec![operand]);
    }
    match parser.choose(&[("-", -1), ("+", 1)])? {
        // The least INT has no positive twin.
        Some(-1) if parser.token.class == Class::Number => {
            number_literal(parser, at, &format!("-{}", parser.token.text))
        }
        Some(sign) => {
            let operands =
                vec![expression_above(parser, Binding::Sign)?, Node::literal(at, Value::Int(sign))];
            apply(parser, at, Operator::Arithmetic(Arithmetic::Multiply), operands)
        }
        None => primary(parser),
    }
}

fn number_literal<'q>(parser: &mut Parser<'q>, at: usize, text: &str) -> Result<Node<'q>> {
    let number = parse_number(text);
    let number =
        number.ok_or_else(|| parser.refuse(Code::NumberFormatError, "The number's exponent is too large"))?;
    parser.advance().map(|_| Node::literal(at, number))
}

fn primary<'q>(parser: &mut Parser<'q>) -> Result<Node<'q>> {
    let (token, at) = (parser.token, parser.token.at);
    let words = [
        ("TRUE", Value::Bool(true)),
        ("FALSE", Value::Bool(false)),
        ("NULL", Value::Null),
        ("MISSING", Value::Missing),
    ];
    if let Some(value) = parser.choose(&words)? {
        return Ok(Node::literal(at, value));
    }
    let value = match token.class {
        Class::Number => return number_literal(parser, at, token.text),
        Class::String => Value::Text(parser.constants.alloc_str(&token.unquoted())),
        Class::Timestamp => Timestamp::parse(&token.unquoted()).map(Value::Timestamp).ok_or_else(|| {
            parser
                .refuse(Code::LexerInvalidIONLiteral, "Backticks are for a timestamp, such as `2024-01-31T`")
        })?,
        _ if parser.eat("(")? => {
            return expression(parser).and_then(|inner| parser.expect(")").map(|()| inner));
        }
        _ if parser.eat("CASE")? => return case_expression(parser, at),
        _ if token.is("SELECT") => {
            return Err(parser.refuse(Code::ParseUnsupportedSelect, "A subquery is not supported"));
        }
        Class::Word if (token.is_name() || token.is("CAST")) && parser.peek()?.is("(") => {
            return function_call(parser);
        }
        _ if token.is_name() || token.is("CAST") => {
            let first = parser.name(Code::ParseExpectedExpression).map(Step::Name);
            let steps = [first].into_iter().chain(std::iter::from_fn(|| parser.step().transpose()));
            return Ok(Node { at, depth: 0, term: Term::Path(steps.collect::<Result<_>>()?) });
        }
        _ => return Err(parser.lacks(Code::ParseExpectedExpression, "an expression")),
    };
    parser.advance().map(|_| Node::literal(at, value))
}

fn case_expression<'q>(parser: &mut Parser<'q>, at: usize) -> Result<Node<'q>> {
    let has_subject = !parser.token.is("WHEN");
    let mut operands = Vec::from_iter(has_subject.then(|| expression(parser)).transpose()?);
    if !parser.token.is("WHEN") {
        return Err(parser.lacks(Code::ParseExpectedWhenClause, "WHEN"));
    }
    while parser.eat("WHEN")? {
        operands.push(expression(parser)?);
        parser.expect("THEN")?;
        operands.push(expression(parser)?);
    }
    operands.push(if parser.eat("ELSE")? { expression(parser)? } else { Node::literal(at, Value::Null) });
    parser.expect("END")?;
    apply(parser, at, Operator::Case { has_subject }, operands)
}

fn function_call<'q>(parser: &mut Parser<'q>) -> Result<Node<'q>> {
    let (at, name) = (parser.token.at, parser.advance()?.text.to_ascii_uppercase());
    parser.expect("(")?;
    let mut operands = Vec::new();
    let mut plain = |operator, counts: RangeInclusive<usize>| {
        arguments(parser, &mut operands).map(|()| (operator, counts))
    };
    let (operator, counts) = match &name[..] {
        "AVG" => return aggregate_call(parser, at, Aggregate::Average),
        "COUNT" => return aggregate_call(parser, at, Aggregate::Count),
        "MAX" => return aggregate_call(parser, at, Aggregate::Greatest),
        "MIN" => return aggregate_call(parser, at, Aggregate::Least),
        "SUM" => return aggregate_call(parser, at, Aggregate::Sum),
        "COALESCE" => plain(Operator::Coalesce, 1..=usize::MAX)?,
        "NULLIF" => plain(Operator::NullIf, 2..=2)?,
        "TO_STRING" => plain(Operator::ToString, 2..=2)?,
        "TO_TIMESTAMP" => plain(Operator::Cast(Type::Timestamp), 1..=1)?,
        "UTCNOW" => plain(Operator::UtcNow, 0..=0)?,
        "CHAR_LENGTH" | "CHARACTER_LENGTH" => plain(Operator::CharLength, 1..=1)?,
        "LOWER" => plain(Operator::Lower, 1..=1)?,
        "UPPER" => plain(Operator::Upper, 1..=1)?,
        "DATE_ADD" => {
            (Operator::DateAdd(date_part_and_arguments(parser, &PARTS[..6], ",", &mut operands)?), 2..=2)
        }
        "DATE_DIFF" => {
            (Operator::DateDiff(date_part_and_arguments(parser, &PARTS[..6], ",", &mut operands)?), 2..=2)
        }
        "EXTRACT" => {
            (Operator::Extract(date_part_and_arguments(parser, &PARTS, "FROM", &mut operands)?), 1..=1)
        }
        "CAST" => (cast_arguments(parser, &mut operands)?, 1..=1),
        "SUBSTRING" => (substring_arguments(parser, &mut operands)?, 2..=3),
        "TRIM" => (trim_arguments(parser, &mut operands)?, 2..=2),
        _ => {
            return Err(Code::UnsupportedFunction
                .because(format_args!("There is no function {name:.60}"))
                .at(parser.sql, at));
        }
    };
    parser.expect(")")?;
    if !counts.contains(&operands.len()) {
        let cause = format!("{name} has the wrong number of arguments");
        return Err(Code::EvaluatorInvalidArguments.because(cause).at(parser.sql, at));
    }
    apply(parser, at, operator, operands)
}

fn arguments<'q>(parser: &mut Parser<'q>, operands: &mut Operands<'q>) -> Result<()> {
    if parser.token.is("*") {
        return Err(parser.refuse(Code::ParseUnsupportedCallWithStar, "Only COUNT takes *"));
    } else if parser.token.is("DISTINCT") {
        return Err(parser.refuse(Code::ParseUnsupportedSyntax, "DISTINCT is not supported"));
    }
    if parser.token.is(")") { Ok(()) } else { expression_list(parser, operands) }
}

fn aggregate_call<'q>(parser: &mut Parser<'q>, at: usize, aggregate: Aggregate) -> Result<Node<'q>> {
    let mut operands = Vec::new();
    if aggregate != Aggregate::Count || !parser.eat("*")? {
        arguments(parser, &mut operands)?;
        if operands.len() != 1 {
            return Err(Code::ParseNonUnaryAgregateFunctionCall
                .because("An aggregate takes one argument")
                .at(parser.sql, at));
        }
    }
    parser.expect(")")?;
    let depth = operands.first().map_or(0, |operand| operand.depth);
    Ok(Node { at, depth, term: Term::Aggregate(aggregate, operands.pop().map(Box::new)) })
}

fn date_part_and_arguments<'q>(
    parser: &mut Parser<'q>,
    parts: &[(&str, Part)],
    separator: &str,
    operands: &mut Operands<'q>,
) -> Result<Part> {
    let part = parser
        .choose(parts)?
        .ok_or_else(|| parser.lacks(Code::ParseExpectedDatePart, "a part such as YEAR or SECOND"))?;
    parser.expect(separator)?;
    expression_list(parser, operands).map(|()| part)
}

fn cast_arguments<'q>(parser: &mut Parser<'q>, operands: &mut Operands<'q>) -> Result<Operator> {
    operands.push(expression(parser)?);
    parser.expect("AS")?;
    let target = parser
        .choose(&TYPES)?
        .ok_or_else(|| parser.lacks(Code::ParseExpectedTypeName, "a type such as INT or STRING"))?;
    // As at AWS, a decimal's precision and scale change nothing.
    if target == Type::Decimal && parser.eat("(")? {
        while parser.token.class == Class::Number || parser.token.is(",") {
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
    let ends =
        parser.choose(&[("LEADING", (true, false)), ("TRAILING", (false, true)), ("BOTH", (true, true))])?;
    let space = Node::literal(parser.token.at, Value::Text(" "));
    let first = (!parser.token.is("FROM")).then(|| expression(parser)).transpose()?;
    match (first, parser.eat("FROM")?) {
        (Some(text), false) => operands.extend([text, space]),
        (characters, _) => operands.extend([expression(parser)?, characters.unwrap_or(space)]),
    }
    let (leading, trailing) = ends.unwrap_or((true, true));
    Ok(Operator::Trim { leading, trailing })
}
