//! Finite elements assembled and solved in double-double arithmetic, with none of the library's code.
#![expect(clippy::assign_op_pattern, reason = "`Complex<fx128>` has no assigning operators")]

use std::collections::BTreeMap;

use faer::fx128;
use num_complex::{Complex, Complex64};
use num_traits::Zero;
use vcycle::{Mesh, Point};

pub type Real = fx128;
pub type Number = Complex<fx128>;
pub type Vector = [Real; 3];

pub fn real(x: f64) -> Real {
    Real::from_f64(x)
}

pub fn number(z: impl Into<Complex64>) -> Number {
    let z = z.into();
    Number::new(real(z.re), real(z.im))
}

pub fn rounded(z: Number) -> Complex64 {
    Complex64::new(z.re.0, z.im.0)
}

pub fn dot(a: Vector, b: Vector) -> Real {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

pub fn cross(a: Vector, b: Vector) -> Vector {
    [0, 1, 2].map(|i| a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3])
}

/// A linear system by its entries. Fixed unknowns get rows of the identity.
pub struct System {
    rows: Vec<BTreeMap<usize, Number>>,
    pub load: Vec<Number>,
}

impl System {
    pub fn new(size: usize) -> Self {
        Self { rows: vec![BTreeMap::new(); size], load: vec![Number::zero(); size] }
    }

    pub fn add(&mut self, i: usize, j: usize, value: Number) {
        let entry = self.rows[i].entry(j).or_insert(Number::zero());
        *entry = *entry + value;
    }

    pub fn fix(&mut self, i: usize, value: Number) {
        (self.rows[i], self.load[i]) = (BTreeMap::from([(i, number(1.0))]), value);
    }

    /// Gaussian elimination on the dense band. The digits to spare stand in for pivoting.
    pub fn solve(self) -> Vec<Complex64> {
        let (n, mut x) = (self.rows.len(), self.load);
        let entries =
            || self.rows.iter().enumerate().flat_map(|(i, row)| row.iter().map(move |e| (i, e)));
        let band = entries().map(|(i, (&j, _))| i.abs_diff(j)).max().unwrap();
        let mut a = vec![vec![Number::zero(); 2 * band + 1]; n];
        entries().for_each(|(i, (&j, &value))| a[i][band + j - i] = value);
        let is_real = entries().all(|(_, (_, value))| value.im.is_zero());
        for k in 0..n {
            let ([.., pivot], below) = a.split_at_mut(k + 1) else { unreachable!() };
            let size = real(rounded(pivot[band]).norm().recip());
            let inverse = Number::from(size) / (pivot[band] * size);
            pivot[band..].iter_mut().for_each(|entry| *entry = *entry * inverse);
            x[k] = x[k] * inverse;
            for (gap, row) in (1..=band).zip(below).filter(|(gap, row)| !row[band - gap].is_zero())
            {
                let factor = row[band - gap];
                for (entry, above) in row[band - gap..].iter_mut().zip(&pivot[band..]) {
                    match is_real {
                        true => entry.re = entry.re - factor.re * above.re,
                        false => *entry = *entry - factor * above,
                    }
                }
                x[k + gap] = x[k + gap] - factor * x[k];
            }
        }
        for k in (0..n).rev() {
            (1..=band.min(n - 1 - k)).for_each(|gap| x[k] = x[k] - a[k][band + gap] * x[k + gap]);
        }
        x.into_iter().map(rounded).collect()
    }
}

pub struct Tetrahedron {
    /// Numbered as in [`Cells::points`].
    pub vertices: [usize; 4],
    pub centre: Point,
    pub gradients: [Vector; 4],
    pub volume: Real,
}

impl Tetrahedron {
    /// ∫ λᵢλⱼ
    pub fn mass(&self, i: usize, j: usize) -> Real {
        self.volume * real(if i == j { 2.0 } else { 1.0 }) / real(20.0)
    }

    /// The corners of each edge, from its lower vertex to its higher one.
    pub fn edges(&self) -> impl Iterator<Item = [usize; 2]> {
        (0..16).map(|k| [k / 4, k % 4]).filter(|&[k, l]| self.vertices[k] < self.vertices[l])
    }
}

/// A mesh's tetrahedra, with the vertices in an order that keeps the band narrow.
pub struct Cells {
    pub points: Vec<Point>,
    pub cells: Vec<Tetrahedron>,
}

impl Cells {
    pub fn of(mesh: &Mesh) -> Self {
        let mut points = mesh.points().to_vec();
        points.sort_by(|a, b| a.partial_cmp(b).unwrap());
        let cell = |cell: &[u32]| {
            let corners = [0, 1, 2, 3].map(|k| mesh.points()[cell[k] as usize]);
            let [a, b, c] =
                [1, 2, 3].map(|k| [0, 1, 2].map(|i| real(corners[k][i]) - real(corners[0][i])));
            let det = dot(cross(a, b), c);
            let [p, q, r] = [cross(b, c), cross(c, a), cross(a, b)].map(|g| g.map(|x| x / det));
            Tetrahedron {
                vertices: corners.map(|corner| points.partition_point(|point| *point < corner)),
                centre: [0, 1, 2]
                    .map(|i| corners.iter().map(|corner| corner[i]).sum::<f64>() / 4.0),
                gradients: [[0, 1, 2].map(|i| -(p[i] + q[i] + r[i])), p, q, r],
                volume: det * real(det.0.signum()) / real(6.0),
            }
        };
        let cells = mesh.cells().map(cell).collect();
        Self { points, cells }
    }

    /// Linear elements with `width` components: Σ ∫ ∂ₖv_a C ∂ₗu_b + ∫ m u·v = ∫ f·v.
    /// `modulus` takes [a, k, b, l]; `terms` gives m and f of a component.
    pub fn nodal(
        &self,
        width: usize,
        modulus: impl Fn(Point, [usize; 4]) -> f64,
        terms: impl Fn(Point, usize) -> [f64; 2],
    ) -> System {
        let mut system = System::new(width * self.points.len());
        for cell in &self.cells {
            let (g, local) = (cell.gradients, || (0..4 * width).map(|k| (k / width, k % width)));
            for (i, a) in local() {
                let ([mass, load], row) = (terms(cell.centre, a), cell.vertices[i] * width + a);
                system.load[row] = system.load[row] + real(load / 4.0) * cell.volume;
                for (j, b) in local() {
                    let term = |n: usize| {
                        real(modulus(cell.centre, [a, n / 3, b, n % 3])) * g[i][n / 3] * g[j][n % 3]
                    };
                    let stiffness =
                        (0..9).map(term).fold(Real::zero(), |sum, term| sum + term) * cell.volume;
                    let column = cell.vertices[j] * width + b;
                    system.add(
                        row,
                        column,
                        (stiffness + real(mass * f64::from(a == b)) * cell.mass(i, j)).into(),
                    );
                }
            }
        }
        system
    }

    /// The field at each cell's centre that solves curl ν curl E + cE = f, with no tangential part
    /// on the edges whose ends are `walled`. `data` gives ν, c and f.
    pub fn edge_field(
        &self,
        data: impl Fn(Point) -> (f64, Complex64, [Complex64; 3]),
        walled: impl Fn(Point) -> bool,
    ) -> Vec<[Complex64; 3]> {
        let ends = |cell: &Tetrahedron, edge: [usize; 2]| edge.map(|k| cell.vertices[k]);
        let mut edges: Vec<_> =
            self.cells.iter().flat_map(|c| c.edges().map(|e| ends(c, e))).collect();
        edges.sort_unstable();
        edges.dedup();
        let dof = |cell: &Tetrahedron, edge| edges.binary_search(&ends(cell, edge)).unwrap();
        let mut system = System::new(edges.len());
        for cell in &self.cells {
            let (g, (nu, c, f)) = (cell.gradients, data(cell.centre));
            for [k, l] in cell.edges() {
                let row = dof(cell, [k, l]);
                for i in 0..3 {
                    system.load[row] = system.load[row]
                        + number(f[i]) * ((g[l][i] - g[k][i]) * cell.volume / real(4.0));
                }
                for [m, n] in cell.edges() {
                    let curls =
                        dot(cross(g[k], g[l]), cross(g[m], g[n])) * cell.volume * real(4.0 * nu);
                    let term =
                        |[k, l]: [usize; 2], [m, n]: [usize; 2]| cell.mass(k, m) * dot(g[l], g[n]);
                    let mass = term([k, l], [m, n]) - term([l, k], [m, n]) - term([k, l], [n, m])
                        + term([l, k], [n, m]);
                    system.add(row, dof(cell, [m, n]), number(c) * mass + curls);
                }
            }
        }
        for (row, _) in edges
            .iter()
            .enumerate()
            .filter(|(_, ends)| ends.iter().all(|&v| walled(self.points[v])))
        {
            system.fix(row, Number::zero());
        }
        let x = system.solve();
        let field = |cell: &Tetrahedron| {
            let g = cell.gradients;
            [0, 1, 2].map(|i| {
                cell.edges().map(|[k, l]| x[dof(cell, [k, l])] * (g[l][i] - g[k][i]).0 / 4.0).sum()
            })
        };
        self.cells.iter().map(field).collect()
    }
}
