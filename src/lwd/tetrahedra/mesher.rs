//! The meshes that every position starts from: a few cubes, bisected towards the mandrel and the antennas.

use super::chart::{Chart, level};
use crate::error::{GroupKind, Result};
use crate::linalg::memory;
use crate::lwd::Lwd;
use crate::mesh::{Bisection, Mesh, Point, Simplex, box_cells};

/// A cell may be this long, over its distance from an antenna.
const GRADING: f64 = 2.5;
/// What meshing takes for each ring of cells around the axis; 5 to 14 kB were measured.
const BYTES_PER_RING: f64 = 16e3;

/// What a facet lies on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Surface {
    Mandrel,
    Wall,
    End,
}

pub(super) struct Meshes {
    pub(super) chart: Chart,
    pub(super) coarsest: Mesh,
    pub(super) graded: Vec<Bisection>,
    /// For each facet label.
    pub(super) surfaces: Vec<Surface>,
}

impl Meshes {
    /// The domain goes `reach` beyond the antennas, unless the tool has its own wall.
    pub(super) fn new(tool: &Lwd, reach: f64) -> Result<Self> {
        let (inner, radius) = (tool.mandrel.unwrap_or(0.0), tool.wall_radius.unwrap_or(reach));
        // Halving the cubes must arrive at the mandrel.
        let half = tool.mandrel.map_or(radius, |a| a * (radius / a).log2().round().max(1.0).exp2());
        let chart = Chart { inner, stretch: (radius - inner) / (half - inner) };
        let ends = [tool.ends()[0] - 0.8 * reach, tool.ends()[1] + 0.8 * reach];
        let (length, finest) = (ends[1] - ends[0], tool.mandrel.unwrap_or(half));
        memory::require(
            &format!(
                "a mesh {length:.1e} m long and {radius:.1e} m in radius, with cells of {finest:.1e} m,"
            ),
            layers(half, ends) * half / finest * BYTES_PER_RING,
        )?;
        let mut mesh = prism(half, ends)?;
        let straddles = |cell: &Simplex| {
            let has = |sign: f64| {
                cell.corners().iter().any(|&p| sign * (level(p.into()) - inner) > 1e-6 * inner)
            };
            has(1.0) && has(-1.0)
        };
        while let Some(bisection) = refine(&mesh, &straddles, 1)? {
            mesh = std::sync::Arc::unwrap_or_clone(bisection.mesh);
        }
        let is_outside = |&cell: &usize| level(mesh.simplex(cell).centre()) > inner;
        let corners = |cell: usize| [0, 1, 2, 3].map(|k| mesh.cell(cell)[k] as usize);
        let cells: Vec<_> = (0..mesh.cell_count()).filter(is_outside).map(corners).collect();
        let coarsest = Mesh::from_arrays(mesh.points(), &cells)
            .boundary_where("mandrel", |p| level(p) < inner * (1.0 + 1e-6))
            .boundary_where("wall", |p| level(p) > half * (1.0 - 1e-6))
            .build()?;
        let labels = coarsest.groups_of(GroupKind::Boundary).labels.iter();
        let surfaces = labels.map(|label| match label.numbers[..] {
            [1] => Surface::Mandrel,
            [2] => Surface::Wall,
            _ => Surface::End,
        });

        let (mut graded, antenna) = (Vec::<Bisection>::new(), tool.antenna);
        let is_coarse = |cell: &Simplex| {
            let centre = cell.centre();
            let across = chart.radius(level(centre)) - antenna.radius;
            let along = |z: &f64| ((centre[2] - z).abs() - antenna.length() / 2.0).max(0.0);
            let nearest = tool
                .transmitters
                .iter()
                .chain(&tool.receivers)
                .map(along)
                .fold(f64::INFINITY, f64::min);
            cell.longest_edge() > (GRADING * across.hypot(nearest)).max(2.0 * antenna.radius)
        };
        while let Some(next) =
            refine(graded.last().map_or(&coarsest, |last| &last.mesh), &is_coarse, 2)?
        {
            graded.push(next);
        }
        Ok(Self { chart, surfaces: surfaces.collect(), coarsest, graded })
    }

    /// The cells of each mesh, coarsest first.
    pub(super) fn cell_counts(&self) -> impl Iterator<Item = usize> {
        let graded = self.graded.iter().map(|bisection| bisection.mesh.cell_count());
        std::iter::once(self.coarsest.cell_count()).chain(graded)
    }
}

fn refine(
    mesh: &Mesh,
    is_marked: &dyn Fn(&Simplex) -> bool,
    times: usize,
) -> Result<Option<Bisection>> {
    let marked: Vec<_> =
        (0..mesh.cell_count()).filter(|&cell| is_marked(&mesh.simplex(cell))).collect();
    (!marked.is_empty()).then(|| mesh.bisect(&marked, times)).transpose()
}

fn layers(half: f64, ends: [f64; 2]) -> f64 {
    ((ends[1] - ends[0]) / half).round().max(1.0)
}

/// Four columns of near-cubes around the axis. Each is cut along a diagonal from the axis, so that
/// the planes |x| = |y|, where the chart has its kinks, are made of facets.
fn prism(half: f64, ends: [f64; 2]) -> Result<Mesh> {
    let layers = layers(half, ends) as i32;
    let point = |node: i32| -> Point {
        let z = ends[0] + (ends[1] - ends[0]) * f64::from(node / 9) / f64::from(layers);
        [f64::from(node % 3 - 1) * half, f64::from(node / 3 % 3 - 1) * half, z]
    };
    let mut cells = Vec::new();
    for (layer, column) in (0..layers).flat_map(|layer| (0..4).map(move |column| (layer, column))) {
        let (start, up) = if layer % 2 == 0 { (9 * layer + 4, 9) } else { (9 * layer + 13, -9) };
        let steps = [column % 2 * 2 - 1, 3 * (column / 2 * 2 - 1), up];
        cells.extend(box_cells(3, start as usize, steps.map(|step| step as isize)));
    }
    Mesh::from_arrays(
        &(0..9 * (layers + 1)).map(point).collect::<Vec<_>>(),
        cells.as_chunks::<4>().0,
    )
    .build()
}
