//! The random multipliers of the sampling weights.

mod draw;
mod laws;
mod sampler;

pub use draw::Draw;
pub use laws::{Method, Stream, stream};
pub use sampler::{Resampling, Sampler};
