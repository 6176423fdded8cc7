//! Turns syntax into a plan: names become slots, kinds are checked, and what no row can change is worked out.

use std::cmp::Ordering;
use std::time::SystemTime;

use bumpalo::Bump;

use super::aggregate::Total;
use super::expression::Expression;
use super::like::Like;
use super::row::Schema;
use super::static_type::{Kind, operand_type, result_type};
use crate::select::scratch::Scratch;
use crate::select::sql::{Aggregate, Name, Node, Operator, Statement, Step, Term};
use crate::select::value::{Relation, TimeFormat, Timestamp, Value, relate, to_timestamp};
use crate::select::{Code, Error, Result};

pub struct Plan<'q> {
    pub filter: Option<Expression<'q>>,
    /// If there are any, the projection's columns are their results.
    pub totals: Vec<Total>,
    /// What each of those takes in. `COUNT(*)` has nothing.
    pub summands: Vec<Option<Expression<'q>>>,
    pub projection: Projection<'q>,
}

pub enum Projection<'q> {
    All,
    /// Each with its name in JSON.
    Listed(Vec<(String, Expression<'q>)>),
}

struct Binder<'b, 'q> {
    sql: &'q str,
    row_names: &'b [Name],
    schema: &'b mut dyn Schema,
    constants: &'q Bump,
    scratch: &'b Scratch,
    now: Option<Timestamp>,
    totals: Vec<Total>,
    summands: Vec<Option<Expression<'q>>>,
    may_aggregate: bool,
    /// Where the SELECT list first names a column outside an aggregate.
    bare_column: Option<usize>,
}

/// As PartiQL has it: a path's last name, also through a CAST.
fn label<'n>(node: &'n Node<'_>) -> Option<&'n Name> {
    match &node.term {
        Term::Path(steps) => {
            if let Some(Step::Name(last)) = steps.last() {
                Some(last)
            } else {
                None
            }
        }
        Term::Apply(Operator::Cast(_), operands) => label(&operands[0]),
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
        let (now, row_names) = (Timestamp::from_count(millis as i64, 1000), &statement.row_names[..]);
        let mut binder = Binder {
            sql,
            row_names,
            schema,
            constants,
            scratch,
            now,
            totals: Vec::new(),
            summands: Vec::new(),
            may_aggregate: false,
            bare_column: None,
        };
        let filter =
            statement.filter.as_ref().map(|filter| binder.bind_as(filter, Kind::Boolean)).transpose()?;
        binder.may_aggregate = true;
        let projection = match &statement.columns {
            None => binder.schema.resolve_all().map(|()| Projection::All)?,
            Some(columns) => {
                let bind = |(position, (node, alias)): (usize, &(Node<'q>, Option<Name>))| {
                    let name = alias
                        .as_ref()
                        .or(label(node))
                        .map_or(format!("_{position}"), |name| name.text.clone());
                    Ok((name, binder.bind(node)?.0))
                };
                Projection::Listed((1..).zip(columns).map(bind).collect::<Result<_>>()?)
            }
        };
        if let Some(at) = binder.bare_column.filter(|_| !binder.totals.is_empty()) {
            return Err(Code::UnsupportedSqlStructure
                .because("Beside an aggregate, every column must be in one")
                .at(sql, at));
        }
        Ok(Self {
            filter: filter.map(|(filter, _)| filter),
            totals: binder.totals,
            summands: binder.summands,
            projection,
        })
    }
}

impl<'q> Binder<'_, 'q> {
    fn bind_as(&mut self, node: &Node<'q>, wanted: Kind) -> Result<(Expression<'q>, Kind)> {
        let (expression, kind) = self.bind(node)?;
        kind.serve_as(wanted).map_err(|error| error.at(self.sql, node.at))?;
        Ok((expression, kind))
    }

    fn bind(&mut self, node: &Node<'q>) -> Result<(Expression<'q>, Kind)> {
        let sql = self.sql;
        let place = |error: Error| error.at(sql, node.at);
        match &node.term {
            Term::Literal(value) => Ok((Expression::Constant(*value), Kind::of(*value))),
            Term::Path(steps) => {
                self.bare_column = self.bare_column.or(self.may_aggregate.then_some(node.at));
                self.path(steps).map_err(place)
            }
            Term::Aggregate(..) if !self.may_aggregate => Err(place(
                Code::UnsupportedSqlOperation.because("An aggregate can't be in WHERE or in another"),
            )),
            Term::Aggregate(aggregate, operand) => {
                let wanted = if matches!(aggregate, Aggregate::Sum | Aggregate::Average) {
                    Kind::Number
                } else {
                    Kind::Any
                };
                self.may_aggregate = false;
                let operand = operand.as_ref().map(|operand| self.bind_as(operand, wanted)).transpose()?;
                self.may_aggregate = true;
                self.summands.push(operand.map(|(operand, _)| operand));
                self.totals.push(Total::new(*aggregate, &self.scratch.session)?);
                Ok((
                    Expression::Column(self.totals.len() - 1),
                    if *aggregate == Aggregate::Count { Kind::Number } else { wanted },
                ))
            }
            Term::Apply(operator, nodes) => {
                let (mut operands, mut kinds) = (Vec::with_capacity(nodes.len()), Vec::new());
                for (position, node) in nodes.iter().enumerate() {
                    let (operand, kind) =
                        self.bind_as(node, operand_type(*operator, position, nodes.len()))?;
                    operands.push(operand);
                    kinds.push(kind);
                }
                let kind = result_type(*operator, kinds.first().copied().unwrap_or(Kind::Any));
                let is_typed = |kind: &Kind| !matches!(kind, Kind::Any | Kind::String);
                if *operator == Operator::Coalesce && kinds.iter().any(is_typed) {
                    let fill = |operand| match operand {
                        Expression::Constant(_) => operand,
                        _ => Expression::Filled(Box::new(operand)),
                    };
                    operands = operands.into_iter().map(fill).collect();
                }
                self.type_constants(*operator, &mut operands, &kinds).map_err(place)?;
                Ok((self.apply(*operator, operands).map_err(place)?, kind))
            }
        }
    }

    fn path(&mut self, steps: &[Step]) -> Result<(Expression<'q>, Kind)> {
        if steps.iter().any(|step| matches!(step, Step::Members | Step::Elements)) {
            let cause = "A wildcard can only be in FROM, or be all of the SELECT list after the row's name";
            return Err(Code::ParseInvalidContextForWildcardInSelectList.because(cause));
        }
        let within_row = match steps {
            [Step::Name(first), rest @ ..] if self.row_names.iter().any(|row| first.matches(&row.text)) => {
                let is_position = first.position().is_some() && first.is_quoted;
                if !is_position && (!rest.is_empty() || self.schema.has_whole_rows()) { rest } else { steps }
            }
            _ => steps,
        };
        Ok(match self.schema.resolve(within_row)? {
            (slot, kind, []) => (Expression::Column(slot), kind),
            (slot, _, rest) => (Expression::Path(slot, rest.into()), Kind::Any),
        })
    }

    /// Reads the strings that are compared with a timestamp.
    fn type_constants(
        &self,
        operator: Operator,
        operands: &mut [Expression<'q>],
        kinds: &[Kind],
    ) -> Result<()> {
        if matches!(operator, Operator::Compare(_) | Operator::Between | Operator::In)
            && kinds.contains(&Kind::Timestamp)
        {
            for operand in operands {
                if let Expression::Constant(text @ Value::Text(_)) = operand {
                    *text = to_timestamp(*text)?;
                }
            }
        }
        Ok(())
    }

    fn apply(&self, operator: Operator, mut operands: Vec<Expression<'q>>) -> Result<Expression<'q>> {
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
                rest.sort_by(|one, other| {
                    if let Ok(Relation::Ordered(order)) = relate(*one, *other) {
                        order
                    } else {
                        Ordering::Equal
                    }
                });
                Expression::Among(Box::new((operands.remove(0), rest)))
            }
            _ => Expression::Apply(operator, operands),
        };
        // What fails may lie in a branch that no row takes.
        let no_row = Vec::new();
        let folded = is_constant.then(|| expression.evaluate(&no_row, self.scratch).ok()).flatten();
        let is_short = |value: &Value<'_>| value.as_text().is_none_or(|text| text.len() <= 256);
        let folded =
            folded.filter(is_short).map(|value| value.with_text(|text| &*self.constants.alloc_str(text)));
        Ok(folded.map_or(expression, Expression::Constant))
    }
}
