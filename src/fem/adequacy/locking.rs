//! Finds solids in which linear elements lock.
//!
//! Their strain is constant in a cell, so they cannot bend without shear or change of volume. With
//! edges h and a thickness t, that adds a stiffness of relative size (h/t)² to a slender part, and
//! of (K/G)(h/t)² to a material whose bulk modulus K dwarfs its shear modulus G. Rays measure t.

use std::f64::consts::PI;
use std::sync::Arc;

use nalgebra::Vector3;

use super::check::Check;
use super::support::{Spot, Support};
use crate::element::Basis;
use crate::error::GroupKind;
use crate::fem::solid::Moduli;
use crate::fem::{Place, Solid};
use crate::mesh::{Facet, Mesh, shown};

/// The points that are tested, on the surface and in the volume.
const SAMPLES: usize = 256;
/// Longest edges across a part that resolve it. Four squares or cubes across just pass, and make a
/// cantilever about a quarter too stiff.
const EDGES_ACROSS: f64 = 2.25;
/// A part bends rather than shears if it is so many times as long as it is thick.
const SLENDER: f64 = 3.5;
/// The directions in which that length is sought. One lies within 7.5° of a beam's axis.
const DIRECTIONS: usize = 12;
/// The part of the surface that must be thin. Sharp edges and small ribs stay below it.
const THIN_SHARE: f64 = 0.1;
/// K/G at a Poisson ratio of 0.475, from where on a material counts as nearly incompressible.
const INCOMPRESSIBLE: f64 = 20.0;

/// A solid that has linear elements.
pub(crate) struct Locking(Solid);

/// The outer facets of a mesh.
struct Skin<'a> {
    mesh: &'a Mesh,
    facets: Support<'a>,
}

impl Skin<'_> {
    /// The length of the line through a point inside the body.
    fn chord(&self, point: Vector3<f64>, direction: Vector3<f64>) -> f64 {
        let shape = |item| Some(self.facets.simplex(item));
        let reach = |way| self.facets.tree.first_hit(point, way, &shape).map_or(0.0, |hit| hit.1);
        reach(direction) + reach(-direction)
    }

    /// Whether the body is slender at a point between two faces that are `thickness` apart.
    fn is_slender(&self, middle: Vector3<f64>, face: Spot, thickness: f64) -> bool {
        let [first, second, _] = self.facets.tangents(face);
        (0..if self.mesh.dim() == 2 { 1 } else { DIRECTIONS }).any(|k| {
            let (sin, cos) = (PI * k as f64 / DIRECTIONS as f64).sin_cos();
            self.chord(middle, first * cos + second * sin) >= SLENDER * thickness
        })
    }
}

impl Locking {
    /// The check that a solid needs with this element, if it needs one.
    pub(crate) fn checks(solid: &Solid, element: Basis) -> Vec<Arc<dyn Check>> {
        if element.order == 1 { vec![Arc::new(Self(solid.clone()))] } else { Vec::new() }
    }

    fn is_free(&self, mesh: &Mesh, facet: &Facet) -> bool {
        let (constraints, label) = (&self.0.constraints, facet.label as usize);
        (0..mesh.dim()).all(|axis| constraints.fixed_by(label, axis).is_none())
            && !constraints.supports.has(label)
    }

    /// The thickness under a spot and the edges there, if a slender part has too few across it.
    fn thin_at(&self, skin: &Skin, spot: Spot, scale: f64) -> Option<[f64; 2]> {
        let (mesh, facet) = (skin.mesh, &skin.mesh.facets()[spot.item]);
        let cell = mesh.simplex(facet.cell as usize);
        let inwards = cell.gradients()[usize::from(facet.side)].normalize();
        let others = |item| (item != spot.item).then(|| skin.facets.simplex(item));
        let (opposite, thickness) = skin.facets.tree.first_hit(spot.point, inwards, &others)?;
        let edge = cell.longest_edge() * scale;
        (thickness < EDGES_ACROSS * edge
            && self.is_free(mesh, facet)
            && self.is_free(mesh, &mesh.facets()[opposite])
            && skin.is_slender(spot.point + inwards * (thickness / 2.0), spot, thickness))
        .then_some([thickness, edge])
    }

    fn thin(&self, skin: &Skin, scale: f64) -> Option<String> {
        let (mut thin, mut share) = (Vec::new(), 0.0);
        skin.facets.spread(SAMPLES, 0, |spot, density| {
            if let Some(sizes) = self.thin_at(skin, spot, scale) {
                thin.push((spot, sizes));
                share += 1.0 / (density * SAMPLES as f64 * skin.facets.measure);
            }
        });
        thin.sort_by(|(_, [t, h]), (_, [u, k])| (t / h).total_cmp(&(u / k)));
        let (spot, [thickness, edge]) = thin.get(thin.len() / 2).filter(|_| share >= THIN_SHARE)?;
        Some(format!(
            "linear elements lock in bending: at {} the body is {thickness:.1e} thick and its cells \
             are {edge:.1e} long, so it comes out too stiff; set order = 2",
            shown(spot.point.into())
        ))
    }

    /// The warning for a cell, if its material is nearly incompressible and it is too large for that.
    fn incompressible_at(&self, skin: &Skin, cell: usize, scale: f64) -> Option<String> {
        let (mesh, simplex) = (skin.mesh, skin.mesh.simplex(cell));
        let place = Place { region: mesh.labels()[cell] as usize, boundary: None };
        let (centre, frame) = (simplex.centre(), mesh.frame());
        let ratio = bulk_over_shear(&self.0.body.moduli(place, centre).ok()?, &frame);
        let chords = frame[..mesh.dim()].iter().map(|&axis| skin.chord(centre.into(), axis));
        let edge = simplex.longest_edge() * scale;
        let locks =
            ratio > INCOMPRESSIBLE && ratio.sqrt() * edge > chords.fold(f64::INFINITY, f64::min);
        locks.then(|| {
            format!(
                "linear elements lock in a nearly incompressible solid: at {} the poisson_ratio is \
                 {:.6}, so the body comes out too stiff; set order = 2",
                shown(centre),
                (3.0 * ratio - 2.0) / (6.0 * ratio + 2.0)
            )
        })
    }

    /// Each region is sampled on its own, since a small soft one can carry all the deformation.
    fn incompressible(&self, skin: &Skin, scale: f64) -> Option<String> {
        let mut regions = vec![Vec::new(); skin.mesh.groups_of(GroupKind::Region).labels.len()];
        for (cell, &label) in skin.mesh.labels().iter().enumerate() {
            regions[label as usize].push(cell);
        }
        let each = SAMPLES.div_ceil(regions.len());
        let mut cells =
            regions.iter().flat_map(|cells| cells.iter().step_by(cells.len() / each + 1));
        cells.find_map(|&cell| self.incompressible_at(skin, cell, scale))
    }
}

/// K/G from Voigt's averages: 9K = c_iijj and 30G = 3c_ijij − c_iijj.
fn bulk_over_shear(moduli: &Moduli, frame: &[Vector3<f64>; 3]) -> f64 {
    let pairs = (0..3).flat_map(|a| (0..3).map(move |b| (a, b)));
    let iijj: f64 = pairs.map(|(a, b)| frame[a].dot(&(moduli[a][b] * frame[b]))).sum();
    let ijij: f64 = (0..3).map(|a| moduli[a][a].trace()).sum();
    (iijj / 9.0) / ((3.0 * ijij - iijj) / 30.0)
}

impl Check for Locking {
    fn warning(&self, mesh: &Mesh, refine: u32) -> Option<String> {
        let labels = &mesh.groups_of(GroupKind::Boundary).labels;
        let outer: Vec<_> = labels.iter().map(|label| label.is_everywhere).collect();
        let skin = Skin { mesh, facets: Support::new(mesh, GroupKind::Boundary, &outer)? };
        let scale = 0.5f64.powi(refine as i32);
        self.incompressible(&skin, scale).or_else(|| self.thin(&skin, scale))
    }
}
