//! What can go wrong in a fit.

/// Why a fit or a pass gave no result.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The [`Monitor`](crate::Monitor) was told to stop, or the source of rows gave up.
    #[error("the work was stopped")]
    Stopped,
    /// The basis would have at least this many terms.
    #[error("a basis of {0} terms is over the limit")]
    TooManyTerms(u64),
    /// The solver stopped, but its weights do not balance the rows to working precision.
    #[error("the weights are out of balance")]
    Unbalanced,
    /// There is no memory for this many bytes.
    #[error("{0} bytes could not be allocated")]
    OutOfMemory(u64),
    /// The request does not fit the data.
    #[error("{0}")]
    Invalid(String),
}

/// The result of anything that reads rows.
pub type Result<T> = std::result::Result<T, Error>;
