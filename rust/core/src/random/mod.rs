//! The random multipliers of the sampling weights.

mod draw;
mod laws;
mod sampler;

pub use draw::{Draw, draw_buckets, stream_of};
pub use laws::{BUCKETS, Method, Stream, bucket_of, stream};
pub use sampler::{Resampling, Sampler};
