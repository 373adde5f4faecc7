//! Writes the element kernels that `codegen` derives.

#[path = "codegen/mod.rs"]
mod codegen;

use std::{env, error::Error, fs, path::Path};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=codegen");
    let folder = env::var_os("OUT_DIR").ok_or("cargo did not set OUT_DIR")?;
    for (name, source) in codegen::files() {
        fs::write(Path::new(&folder).join(name), source)?;
    }
    Ok(())
}
