//! How a command ends.

pub type Fault = Box<dyn std::error::Error + Send + Sync>;
pub type Outcome = Result<(), Fault>;
