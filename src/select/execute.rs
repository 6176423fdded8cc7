//! Runs a query from start to end: parses the statement, and hands it to the reader of the object's format.

use std::sync::Arc;

use bumpalo::Bump;

use super::limits::MAX_EXPRESSION_BYTES;
use super::query::Query;
use super::session::Session;
use super::{Code, InputFormat, Request, Result, input, sql};

/// The memory to reserve for each byte of the statement. One byte can become a token, a node of the syntax
/// tree and a node of the plan.
const MEMORY_PER_BYTE_OF_SQL: usize = 64;

pub fn run(request: &Request, session: &Arc<Session>) -> Result<()> {
    if request.expression.len() > MAX_EXPRESSION_BYTES {
        return Err(Code::ExpressionTooLong.because("An expression can have at most 256 KiB"));
    }
    let (_memory, constants) =
        (session.reserve(request.expression.len() * MEMORY_PER_BYTE_OF_SQL)?, Bump::new());
    let statement = sql::parse(&request.expression, &constants)?;
    if !statement.from_path.is_empty() && matches!(request.input, InputFormat::Csv(_) | InputFormat::Parquet)
    {
        return Err(Code::InvalidKeyPath.because("Only JSON can have a path in FROM"));
    }
    let query = Query { request, session, statement, constants: &constants };
    match &request.input {
        InputFormat::Csv(options) => input::csv::scan(&query, options),
        InputFormat::JsonDocument | InputFormat::JsonLines => input::json::scan(&query),
        InputFormat::Parquet => input::parquet::scan(&query),
    }
}
