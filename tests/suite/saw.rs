//! What the surface wave device reports where there is no plain surface wave.
#![cfg(feature = "cli")]

use crate::common::Desk;

/// On this cut the fingers launch a fast shear wave, and hardly any Rayleigh wave.
#[test]
fn the_end_of_the_search_is_no_velocity() {
    let desk = Desk::new();
    desk.write(
        "a.toml",
        "material = 'LiNbO3'\ncut = 'YX'\nfrequency = 100e6\nsize = [0.36e-3, 0.08e-3]\n\
         transducer = { from = 0.07e-3, to = 0.15e-3, wavelength = 40e-6 }",
    );
    let report = desk.json("saw a.toml");
    assert!(report["velocity"].is_null() && report["penetration_depth"].is_null(), "{report}");
    assert!(report["warnings"].to_string().contains("no velocity"));
    assert!(report["admittance"][0].as_f64().unwrap() > 0.0);
}
