//! A free drop under surface tension: each step solves the whole Stokes system, and moves the mesh.
//!
//! The drop starts as an ellipse. Its ends pull in, its area stays, and it ends as a circle of
//! radius R with the pressure α/R. The steps are far longer than an explicit method could take.

use std::f64::consts::PI;

use vcycle::{Everywhere, Mesh, Stokes};

fn main() -> vcycle::Result<()> {
    let (mesh, tension) = (Mesh::disk(3)?, 0.5);
    // An ellipse with the semi-axes 1.3 and 1/1.3.
    let points = Vec::from_iter(mesh.points().iter().map(|&[x, y, _]| [1.3 * x, y / 1.3]));
    let cells = Vec::from_iter(mesh.cells().map(|cell| [0, 1, 2].map(|k| cell[k] as usize)));
    let drop = Mesh::from_arrays(&points, &cells).build()?;

    let mut flow = Stokes::on(&drop)
        .viscosity(Everywhere, 1.0)
        .density(Everywhere, 1.0)
        .surface_tension(Everywhere, tension)
        .refine(1)
        .in_time(1.0)?;
    let mut pressure = f64::NAN;
    while flow.time() < 20.0 {
        let report = flow.advance()?;
        pressure = flow.solution().at([0.0; 3]).map_or(f64::NAN, |centre| centre.value);
        println!(
            "t = {}: pressure {pressure:.5}, after {} iterations",
            flow.time(),
            report.iterations
        );
    }
    let radius = (drop.measure() / PI).sqrt();
    assert!((pressure * radius / tension - 1.0).abs() < 0.01);
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
