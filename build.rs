//! Writes the element kernels that `codegen` derives, and the list of the examples that the program bundles.

#[path = "codegen/mod.rs"]
mod codegen;

use std::{env, error::Error, fs, path::Path};

/// Adds an entry for each case file, geometry and mesh under `folder`, whose name starts with `prefix`.
fn list_examples(folder: &Path, prefix: &str, entries: &mut Vec<String>) -> std::io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let (path, name) = (entry.path(), format!("{prefix}{}", entry.file_name().display()));
        if path.is_dir() {
            list_examples(&path, &format!("{name}/"), entries)?;
        } else if [".toml", ".geo", ".msh", "expected.csv"].iter().any(|end| name.ends_with(end)) {
            entries.push(format!("({name:?}, include_str!({path:?}))"));
        }
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=codegen");
    println!("cargo::rerun-if-changed=examples/tutorial");
    let folder = env::var_os("OUT_DIR").ok_or("cargo did not set OUT_DIR")?;
    for (name, source) in codegen::files() {
        fs::write(Path::new(&folder).join(name), source)?;
    }
    let mut entries = Vec::new();
    list_examples(&env::current_dir()?.join("examples"), "", &mut entries)?;
    entries.sort();
    fs::write(Path::new(&folder).join("examples.rs"), format!("[{}]", entries.join(",\n")))?;
    Ok(())
}
