//! A host with its own matrix: −u″ = 1 on (0, 1), by finite differences.

fn main() -> vcycle::Result<()> {
    let n = 9_999;
    let (mut starts, mut indices, mut values) = (vec![0], Vec::new(), Vec::new());
    for i in 0..n {
        for (j, value) in [(i - 1, -1.0), (i, 2.0), (i + 1, -1.0)] {
            if 0 <= j && j < n {
                indices.push(j);
                values.push(value);
            }
        }
        starts.push(indices.len() as i32);
    }
    let mut solver = vcycle::MatrixSolver::from_slices(&starts, &indices, &values)?;
    let mut u = vec![0f64; n as usize];
    let report = solver.solve_into(&vec![1e-8; n as usize], &mut u)?;
    println!("u(1/2) = {} after {} iterations", u[4_999], report.iterations);
    assert!((u[4_999] - 0.125).abs() < 1e-8);
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
