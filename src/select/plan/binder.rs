//! Turns a syntax tree into a plan: resolves column names to slots, checks types, and folds constant
//! expressions.

use std::cmp::Ordering;
use std::time::SystemTime;

use bumpalo::Bump;

use super::aggregate::Accumulator;
use super::expression::Expression;
use super::like::Like;
use super::row::Schema;
use super::static_type::{StaticType, operand_type, result_type};
use crate::select::scratch::Scratch;
use crate::select::sql::{Aggregate, Name, Node, NodeKind, Operator, PathStep, Statement};
use crate::select::value::{Order, TimeFormat, Timestamp, Value, compare, to_timestamp};
use crate::select::{Code, Error, Result};

/// A statement that is ready to be evaluated.
pub struct Plan<'q> {
    pub filter: Option<Expression<'q>>,
    /// One for each aggregate. If there are any, the projection is evaluated once, at the end, over a row
    /// whose slots are their results.
    pub accumulators: Vec<Accumulator>,
    /// The argument of each aggregate, in the same order. It is `None` for `COUNT(*)`.
    pub aggregate_arguments: Vec<Option<Expression<'q>>>,
    pub projection: Projection<'q>,
}

/// The SELECT list.
pub enum Projection<'q> {
    All,
    /// Each expression with the name that it gets in JSON output.
    Listed(Vec<(String, Expression<'q>)>),
}

struct Binder<'b, 'q> {
    sql: &'q str,
    row_aliases: &'b [Name],
    schema: &'b mut dyn Schema,
    constants: &'q Bump,
    scratch: &'b Scratch,
    now: Option<Timestamp>,
    accumulators: Vec<Accumulator>,
    aggregate_arguments: Vec<Option<Expression<'q>>>,
    /// Whether an aggregate is allowed here: in the SELECT list, but not inside another aggregate.
    may_aggregate: bool,
    /// The offset in `sql` at which the SELECT list first names a column outside any aggregate.
    bare_column: Option<usize>,
}

/// The name of an output column that has no alias. As in PartiQL, it is the last name of a path, even inside
/// a CAST.
fn default_label<'n>(node: &'n Node<'_>) -> Option<&'n Name> {
    match &node.kind {
        NodeKind::Path(steps) => {
            if let Some(PathStep::Name(last)) = steps.last() {
                Some(last)
            } else {
                None
            }
        }
        NodeKind::Apply(Operator::Cast(_), operands) => default_label(&operands[0]),
        _ => None,
    }
}

impl<'q> Plan<'q> {
    pub fn new(
        statement: &Statement<'q>,
        sql: &'q str,
        schema: &mut dyn Schema,
        constants: &'q Bump,
        scratch: &Scratch,
    ) -> Result<Self> {
        let millis = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis();
        let (now, row_aliases) = (Timestamp::from_count(millis as i64, 1000), &statement.row_aliases[..]);
        let mut binder = Binder {
            sql,
            row_aliases,
            schema,
            constants,
            scratch,
            now,
            accumulators: Vec::new(),
            aggregate_arguments: Vec::new(),
            may_aggregate: false,
            bare_column: None,
        };
        let filter = statement
            .filter
            .as_ref()
            .map(|filter| binder.bind_expecting(filter, StaticType::Boolean))
            .transpose()?;
        binder.may_aggregate = true;
        let projection = match &statement.columns {
            None => binder.schema.resolve_star().map(|()| Projection::All)?,
            Some(columns) => {
                let bind = |(position, (node, alias)): (usize, &(Node<'q>, Option<Name>))| {
                    let name = alias
                        .as_ref()
                        .or(default_label(node))
                        .map_or(format!("_{position}"), |name| name.text.clone());
                    Ok((name, binder.bind(node)?.0))
                };
                Projection::Listed((1..).zip(columns).map(bind).collect::<Result<_>>()?)
            }
        };
        if let Some(offset) = binder.bare_column.filter(|_| !binder.accumulators.is_empty()) {
            return Err(Code::UnsupportedSqlStructure
                .because("Beside an aggregate, every column must be in one")
                .at_offset(sql, offset));
        }
        Ok(Self {
            filter: filter.map(|(filter, _)| filter),
            accumulators: binder.accumulators,
            aggregate_arguments: binder.aggregate_arguments,
            projection,
        })
    }
}

impl<'q> Binder<'_, 'q> {
    fn bind_expecting(
        &mut self,
        node: &Node<'q>,
        expected: StaticType,
    ) -> Result<(Expression<'q>, StaticType)> {
        let (expression, static_type) = self.bind(node)?;
        static_type.check_usable_as(expected).map_err(|error| error.at_offset(self.sql, node.offset))?;
        Ok((expression, static_type))
    }

    fn bind(&mut self, node: &Node<'q>) -> Result<(Expression<'q>, StaticType)> {
        let sql = self.sql;
        let locate = |error: Error| error.at_offset(sql, node.offset);
        match &node.kind {
            NodeKind::Literal(value) => Ok((Expression::Constant(*value), StaticType::of(*value))),
            NodeKind::Path(steps) => {
                self.bare_column = self.bare_column.or(self.may_aggregate.then_some(node.offset));
                self.bind_path(steps).map_err(locate)
            }
            NodeKind::Aggregate(..) if !self.may_aggregate => Err(locate(
                Code::UnsupportedSqlOperation.because("An aggregate can't be in WHERE or in another"),
            )),
            NodeKind::Aggregate(aggregate, operand) => {
                let expected = if matches!(aggregate, Aggregate::Sum | Aggregate::Avg) {
                    StaticType::Number
                } else {
                    StaticType::Any
                };
                self.may_aggregate = false;
                let operand =
                    operand.as_ref().map(|operand| self.bind_expecting(operand, expected)).transpose()?;
                self.may_aggregate = true;
                self.aggregate_arguments.push(operand.map(|(operand, _)| operand));
                self.accumulators.push(Accumulator::new(*aggregate, &self.scratch.session)?);
                Ok((
                    Expression::Column(self.accumulators.len() - 1),
                    if *aggregate == Aggregate::Count { StaticType::Number } else { expected },
                ))
            }
            NodeKind::Apply(operator, nodes) => {
                let (mut operands, mut operand_types) = (Vec::with_capacity(nodes.len()), Vec::new());
                for (position, node) in nodes.iter().enumerate() {
                    let (operand, static_type) =
                        self.bind_expecting(node, operand_type(*operator, position, nodes.len()))?;
                    operands.push(operand);
                    operand_types.push(static_type);
                }
                let static_type =
                    result_type(*operator, operand_types.first().copied().unwrap_or(StaticType::Any));
                let is_typed =
                    |static_type: &StaticType| !matches!(static_type, StaticType::Any | StaticType::String);
                if *operator == Operator::Coalesce && operand_types.iter().any(is_typed) {
                    let blank_as_null = |operand| match operand {
                        Expression::Constant(_) => operand,
                        _ => Expression::BlankAsNull(Box::new(operand)),
                    };
                    operands = operands.into_iter().map(blank_as_null).collect();
                }
                self.parse_timestamp_literals(*operator, &mut operands, &operand_types).map_err(locate)?;
                Ok((self.build_operation(*operator, operands).map_err(locate)?, static_type))
            }
        }
    }

    fn bind_path(&mut self, steps: &[PathStep]) -> Result<(Expression<'q>, StaticType)> {
        if steps.iter().any(|step| matches!(step, PathStep::Members | PathStep::Elements)) {
            let cause = "A wildcard can only be in FROM, or be all of the SELECT list after the row's name";
            return Err(Code::ParseInvalidContextForWildcardInSelectList.because(cause));
        }
        let within_row = match steps {
            [PathStep::Name(first), rest @ ..]
                if self.row_aliases.iter().any(|row| first.matches(&row.text)) =>
            {
                let is_position = first.position().is_some() && first.is_quoted;
                if !is_position && (!rest.is_empty() || self.schema.rows_are_values()) { rest } else { steps }
            }
            _ => steps,
        };
        Ok(match self.schema.resolve(within_row)? {
            (slot, static_type, []) => (Expression::Column(slot), static_type),
            (slot, _, rest) => (Expression::Path(slot, rest.into()), StaticType::Any),
        })
    }

    /// Converts the string literals that are compared with a timestamp, so that they aren't parsed again for
    /// each row.
    fn parse_timestamp_literals(
        &self,
        operator: Operator,
        operands: &mut [Expression<'q>],
        operand_types: &[StaticType],
    ) -> Result<()> {
        if matches!(operator, Operator::Compare(_) | Operator::Between | Operator::In)
            && operand_types.contains(&StaticType::Timestamp)
        {
            for operand in operands {
                if let Expression::Constant(text @ Value::Text(_)) = operand {
                    *text = to_timestamp(*text)?;
                }
            }
        }
        Ok(())
    }

    /// Makes an operator's expression. It precompiles a constant pattern or IN list, and folds the operation
    /// if all its operands are constant.
    fn build_operation(
        &self,
        operator: Operator,
        mut operands: Vec<Expression<'q>>,
    ) -> Result<Expression<'q>> {
        let is_constant = operands.iter().all(|operand| operand.constant().is_some());
        let rest: Option<Vec<_>> = operands.iter().skip(1).map(Expression::constant).collect();
        let are_all = |test: fn(&Value<'q>) -> bool| rest.as_ref().is_some_and(|rest| rest.iter().all(test));
        let (are_texts, are_exact) = (
            are_all(|value| matches!(value, Value::Text(_))),
            are_all(|value| matches!(value, Value::Int(_) | Value::Decimal(_))),
        );
        let expression = match (operator, rest) {
            (Operator::UtcNow, _) => {
                return Ok(Expression::Constant(self.now.map_or(Value::Null, Value::Timestamp)));
            }
            (Operator::Like, Some(rest)) if are_texts => {
                let like = Like::new(
                    rest[0].as_text().unwrap_or_default(),
                    rest.get(1).and_then(|escape| escape.as_text()),
                )?;
                Expression::Like(Box::new((operands.remove(0), like)))
            }
            (Operator::ToString, Some(rest)) if are_texts => Expression::Format(Box::new((
                operands.remove(0),
                TimeFormat::new(rest[0].as_text().unwrap_or_default())?,
            ))),
            (Operator::In, Some(mut rest)) if are_texts || are_exact => {
                rest.sort_by(|left, right| {
                    if let Ok(Order::Ordered(order)) = compare(*left, *right) {
                        order
                    } else {
                        Ordering::Equal
                    }
                });
                Expression::InSorted(Box::new((operands.remove(0), rest)))
            }
            _ => Expression::Apply(operator, operands),
        };
        // An expression that fails is left unfolded, since it may be in a branch that no row takes.
        let no_row = Vec::new();
        let folded = is_constant.then(|| expression.evaluate(&no_row, self.scratch).ok()).flatten();
        let is_short = |value: &Value<'_>| value.as_text().is_none_or(|text| text.len() <= 256);
        let folded =
            folded.filter(is_short).map(|value| value.map_text(|text| &*self.constants.alloc_str(text)));
        Ok(folded.map_or(expression, Expression::Constant))
    }
}
