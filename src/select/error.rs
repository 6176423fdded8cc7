//! The errors with which a query is refused or ends early.

use std::fmt::Display;

/// S3 Select's error codes. A variant's name is sent to the client, so it is spelled exactly as at AWS,
/// mistakes included.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Code {
    AmbiguousFieldName,
    CSVEscapingRecordDelimiter,
    CSVParsingError,
    CastFailed,
    EvaluatorInvalidArguments,
    EvaluatorInvalidTimestampFormatPatternSymbol,
    EvaluatorInvalidTimestampFormatPatternToken,
    EvaluatorLikePatternInvalidEscapeSequence,
    EvaluatorNegativeLimit,
    EvaluatorUnterminatedTimestampFormatPatternToken,
    ExpressionTooLong,
    ExternalEvalException,
    IllegalSqlFunctionArgument,
    IncorrectSqlFunctionArgumentType,
    IntegerOverflow,
    InternalError,
    InvalidColumnIndex,
    InvalidCompressionFormat,
    InvalidDataSource,
    InvalidExpressionType,
    InvalidFileHeaderInfo,
    InvalidJsonType,
    InvalidKeyPath,
    InvalidQuoteFields,
    InvalidRequestParameter,
    InvalidScanRange,
    InvalidTableAlias,
    InvalidTextEncoding,
    JSONParsingError,
    LexerInvalidChar,
    LexerInvalidIONLiteral,
    LexerInvalidLiteral,
    LikeInvalidInputs,
    MaxOperatorsExceeded,
    MissingHeaderName,
    MissingRequiredParameter,
    MultipleDataSourcesUnsupported,
    NumberFormatError,
    ObjectSerializationConflict,
    OverMaxColumn,
    OverMaxParquetBlockSize,
    OverMaxRecordSize,
    ParquetParsingError,
    ParquetUnsupportedCompressionCodec,
    ParseAsteriskIsNotAloneInSelectList,
    ParseEmptySelect,
    ParseExpectedDatePart,
    ParseExpectedExpression,
    ParseExpectedIdentForAlias,
    ParseExpectedIdentForGroupName,
    ParseExpectedKeyword,
    ParseExpectedNumber,
    ParseExpectedTokenType,
    ParseExpectedTypeName,
    ParseExpectedWhenClause,
    ParseInvalidContextForWildcardInSelectList,
    ParseInvalidPathComponent,
    ParseMalformedJoin,
    ParseNonUnaryAgregateFunctionCall,
    ParseSelectMissingFrom,
    ParseUnExpectedKeyword,
    ParseUnexpectedToken,
    ParseUnsupportedCallWithStar,
    ParseUnsupportedSelect,
    ParseUnsupportedSyntax,
    TruncatedInput,
    UnsupportedFunction,
    UnsupportedRangeHeader,
    UnsupportedScanRangeInput,
    UnsupportedSqlOperation,
    UnsupportedSqlStructure,
}

/// An error code and its message. It is boxed to keep `Result` small, since every step of evaluating an
/// expression returns one.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{}", .0.1)]
pub struct Error(Box<(Code, String)>);

pub type Result<T> = std::result::Result<T, Error>;

impl Code {
    /// Makes an error with this code. `cause` is a sentence without its full stop, so that context can be
    /// appended.
    #[cold]
    pub fn because(self, cause: impl Display) -> Error {
        Error(Box::new((self, cause.to_string())))
    }
}

impl Error {
    pub fn code(&self) -> Code {
        self.0.0
    }

    /// The error that ends a cancelled query. It gives no reason, since whoever cancelled the query has one
    /// to report.
    pub(super) fn cancelled() -> Self {
        Code::InternalError.because("The query was stopped")
    }

    /// Appends a clause such as "in record 7" to the message.
    #[cold]
    pub(super) fn context(mut self, context: impl Display) -> Self {
        self.0.1 += &format!(", {context}");
        self
    }

    /// Appends the line and column of the byte at `offset` in `sql` to the message.
    pub(super) fn at_offset(self, sql: &str, offset: usize) -> Self {
        let (line, last_line) =
            (sql[..offset].split('\n').count(), sql[..offset].rsplit('\n').next().unwrap_or_default());
        self.context(format_args!("at line {line}, column {}", last_line.chars().count() + 1))
    }
}

pub(super) fn record_too_long() -> Error {
    Code::OverMaxRecordSize.because("A record has more than 1 MiB")
}

pub(super) fn not_utf8() -> Error {
    Code::InvalidTextEncoding.because("The text is not UTF-8, and must be converted to it")
}
