//! Symmetric rules with positive weights and interior points, so that data may be singular or
//! jump on a cell's boundary: Gauss on segments, Radon on triangles, and the 14-point rule on tetrahedra.

use std::sync::LazyLock;

/// Barycentric points, and weights that sum to 1.
pub(crate) type Rule = [([f64; 4], f64)];

/// The rule for Lagrange elements of an order: exact to degree 2 for P1, and to degree 5 for P2.
pub(crate) fn rule(dim: usize, order: usize) -> &'static Rule {
    static RULES: LazyLock<[[Box<Rule>; 2]; 3]> = LazyLock::new(rules);
    &RULES[dim - 1][order - 1]
}

fn rules() -> [[Box<Rule>; 2]; 3] {
    let root = 15f64.sqrt();
    let segment = [
        vec![orbit(1, 1, 0.5 - 0.5 / 3f64.sqrt(), 0.5)],
        vec![orbit(1, 1, 0.5 - root / 10.0, 5.0 / 18.0), orbit(1, 2, 0.5, 4.0 / 9.0)],
    ];
    let triangle = [
        vec![orbit(2, 2, 1.0 / 6.0, 1.0 / 3.0)],
        vec![
            orbit(2, 3, 1.0 / 3.0, 9.0 / 40.0),
            orbit(2, 2, (6.0 - root) / 21.0, (155.0 - root) / 1200.0),
            orbit(2, 2, (6.0 + root) / 21.0, (155.0 + root) / 1200.0),
        ],
    ];
    let tetrahedron = [
        vec![orbit(3, 3, (5.0 - 5f64.sqrt()) / 20.0, 0.25)],
        vec![
            orbit(3, 3, 0.310_885_919_263_300_6, 0.112_687_925_718_015_85),
            orbit(3, 3, 0.092_735_250_310_891_23, 0.073_493_043_116_361_95),
            orbit(3, 2, 0.045_503_704_125_649_65, 0.042_546_020_777_081_47),
        ],
    ];
    [segment, triangle, tetrahedron].map(|rules| rules.map(|orbits| orbits.concat().into()))
}

/// The points with `repeats` coordinates equal to `value`, and the others equal to each other.
fn orbit(dim: usize, repeats: u32, value: f64, weight: f64) -> Vec<([f64; 4], f64)> {
    let other = (1.0 - f64::from(repeats) * value) / (dim as f64 + 1.0 - f64::from(repeats));
    let point = |mask: u32| {
        std::array::from_fn(|k| match (k <= dim, mask >> k & 1) {
            (false, _) => 0.0,
            (true, 1) => value,
            (true, _) => other,
        })
    };
    (0..2u32 << dim)
        .filter(|mask| mask.count_ones() == repeats)
        .map(|mask| (point(mask), weight))
        .collect()
}
