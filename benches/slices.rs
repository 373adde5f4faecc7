//! The seconds from a host's compressed rows to a solution, for Poisson's matrix on 100³ points.
//! `binding.py` sets the same call from Python beside it.

const SIDE: i32 = 100;

fn main() -> vcycle::Result<()> {
    let (mut starts, mut indices, mut values) = (vec![0], Vec::new(), Vec::new());
    for row in 0..SIDE.pow(3) {
        for step in [-SIDE * SIDE, -SIDE, -1, 0, 1, SIDE, SIDE * SIDE] {
            if step == 0 || (0..SIDE).contains(&(row / step.abs() % SIDE + step.signum())) {
                indices.push(row + step);
                values.push(if step == 0 { 6.0 } else { -1.0 });
            }
        }
        starts.push(indices.len() as i32);
    }
    let (rhs, begun) = (vec![1.0; starts.len() - 1], std::time::Instant::now());
    let mut solver = vcycle::MatrixSolver::<f64>::from_slices(&starts, &indices, &values)?;
    solver.solve_into(&rhs, &mut vec![0.0; rhs.len()])?;
    println!("{}", begun.elapsed().as_secs_f64());
    Ok(())
}
