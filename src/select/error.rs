//! Why a query is refused or ends early, in AWS's codes.

use std::fmt::Display;

/// Each is spelled as S3 spells it.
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

/// Boxed, since every step of an expression returns a `Result`.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{}", .0.1)]
pub struct Error(Box<(Code, String)>);

pub type Result<T> = std::result::Result<T, Error>;

impl Code {
    /// `cause` is a sentence without its full stop.
    #[cold]
    pub fn because(self, cause: impl Display) -> Error {
        Error(Box::new((self, cause.to_string())))
    }
}

impl Error {
    pub fn code(&self) -> Code {
        self.0.0
    }

    /// The one who has stopped the query knows why.
    pub(super) fn cancelled() -> Self {
        Code::InternalError.because("The query was stopped")
    }

    #[cold]
    pub(super) fn context(mut self, context: impl Display) -> Self {
        self.0.1 += &format!(", {context}");
        self
    }

    /// `at` is a byte of `sql`.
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
