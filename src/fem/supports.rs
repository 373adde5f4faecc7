//! The conditions that leave some of a node's freedom: held components, sliding and periodic pairs.

use nalgebra::{Vector3, Vector4};
use num_complex::Complex64;

use super::Given;
use super::periodic::Period;
use crate::mesh::lattice::{self, Site};
use crate::mesh::{Carrier, Facet, Mesh, Outline, Part, Point, shown};

/// The cosine of 40°. Facets whose normals differ by more meet in a corner.
const CORNER: f64 = 0.766;

/// The least error of a direction, however many digits the file has.
pub(crate) const FLAT: f64 = 1e-5;

/// How well a curved surface's facets give its normal, at worst.
pub(crate) const ROUND: f64 = 0.05;

#[derive(Clone)]
pub(crate) enum Guide {
    /// The component along x, y or z has this value.
    Along(usize, Given<Complex64>),
    Sliding,
}

/// A rigid motion.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Screw {
    pub(crate) centre: Vector3<f64>,
    pub(crate) shift: Vector3<f64>,
    pub(crate) turn: Vector3<f64>,
}

impl Screw {
    pub(crate) fn at(&self, point: Point) -> Vector3<f64> {
        self.shift + self.turn.cross(&(Vector3::from(point) - self.centre))
    }
}

#[derive(Clone, Default)]
pub(crate) struct Supports {
    /// The direction in space of each component of a displacement; a scalar has none.
    pub(crate) axes: Vec<Vector3<f64>>,
    /// By label; no lists if there are none.
    pub(crate) guides: Vec<Vec<Guide>>,
    pub(crate) periods: Vec<Period>,
    /// The rigid motions that sliding leaves free, each with a vertex of its piece. The normals are
    /// turned so that they are free exactly, or a shaft would stick in its faceted bearing.
    pub(crate) glides: Vec<(u32, Screw)>,
    /// The angle by which the file's digits can turn two sliding facets of one plane against each other.
    pub(crate) rounding_angle: f64,
}

/// Levels are never reused under supports, whose normals and partners depend on more than labels.
impl PartialEq for Supports {
    fn eq(&self, other: &Self) -> bool {
        self.is_empty() && other.is_empty()
    }
}

impl Supports {
    pub(crate) fn is_empty(&self) -> bool {
        self.guides.is_empty() && self.periods.is_empty()
    }

    pub(crate) fn guides_of(&self, label: usize) -> &[Guide] {
        self.guides.get(label).map_or(&[], Vec::as_slice)
    }

    pub(crate) fn slides(&self, label: usize) -> bool {
        self.guides_of(label).iter().any(|guide| matches!(guide, Guide::Sliding))
    }

    pub(crate) fn is_periodic(&self, label: usize) -> bool {
        self.periods.iter().any(|period| period.has(label))
    }

    pub(crate) fn has(&self, label: usize) -> bool {
        !self.guides_of(label).is_empty() || self.is_periodic(label)
    }

    pub(crate) fn is_homogeneous(&self) -> bool {
        let is_zero = |guide: &Guide| match guide {
            Guide::Along(_, value) => value.vanishes(),
            Guide::Sliding => true,
        };
        self.guides.iter().flatten().all(is_zero)
            && self.periods.iter().all(|period| period.jump.vanishes())
    }

    /// The angle within which flat sliding facets are taken to be parallel.
    pub(crate) fn flatness(&self) -> f64 {
        self.rounding_angle.clamp(FLAT, ROUND)
    }

    /// The share of a load that can do work on a glide only because the normals are not exact.
    pub(crate) fn glide_error(&self, mesh: &Mesh) -> f64 {
        /// A fit to the quadratic facets of a bore, however coarse, finds its axis to this angle.
        const FITTED: f64 = 2e-3;
        if self.glides.is_empty() {
            return 0.0;
        }
        let mut sliding = mesh.facets().iter().filter(|facet| self.slides(facet.label as usize));
        let is_fitted =
            sliding.any(|facet| mesh.is_round(facet) && mesh.shapes_of(facet).next().is_none());
        if is_fitted { FITTED } else { self.rounding_angle.min(FITTED) }
    }

    /// The axes, and zeros for those that are missing.
    pub(crate) fn frame(&self) -> [Vector3<f64>; 3] {
        std::array::from_fn(|k| self.axes.get(k).copied().unwrap_or_default())
    }

    /// A direction in space, among a node's components.
    pub(crate) fn components(&self, direction: &Vector3<f64>) -> Vector4<f64> {
        Vector4::from_fn(|k, _| self.axes.get(k).map_or(0.0, |axis| axis.dot(direction)))
    }

    /// The connected pieces of a mesh, which periodic pairs join.
    pub(crate) fn pieces(&self, mesh: &Mesh) -> (Vec<usize>, usize) {
        let pairs: Vec<_> =
            self.periods.iter().flat_map(|period| &*period.pairs).copied().collect();
        mesh.pieces_joined_by(&pairs)
    }

    /// A warning if a sliding group is curved, and the mesh knows only its facets.
    pub(crate) fn warning(&self, mesh: &Mesh) -> Option<String> {
        /// A kink that stands for a curve, and is not the rounding of a file.
        const KINK: f64 = 1e-3;
        let outline = Outline::new(mesh, &|label| self.slides(label));
        outline.iter().filter(|(part, _)| part.vertices().len() == 1).find_map(|(part, carriers)| {
            let point = mesh.points()[part.vertices()[0] as usize];
            let node = Node { spot: Spot { part, site: [1, 0, 0, 0] }, point, carriers };
            let most = |normal: &Normal| if normal.is_round { 2.0 * ROUND } else { KINK.max(self.flatness()) };
            let is_kinked = |normal: &Normal| normal.spread > most(normal);
            let name = mesh.boundary_name(self.normals(mesh, &node).into_iter().find(is_kinked)?.label);
            Some(format!(
                "boundary {name:?} slides, but its facets meet at an angle at {}, where the body catches \
                 as the mesh is refined; if it is smooth, declare its shape or use a second-order mesh \
                 with geometry = \"curved\", and if that is an edge, give each side a group",
                shown(point)
            ))
        })
    }

    /// One for each smooth sliding surface at a node.
    pub(super) fn normals(&self, mesh: &Mesh, node: &Node) -> Vec<Normal> {
        let mut sheets = Vec::<(Normal, Vector3<f64>)>::new();
        for facet in node.facets().filter(|facet| self.slides(facet.label as usize)) {
            let site = Part::moved(
                node.spot.site,
                node.spot.part.vertices(),
                mesh.cell(facet.cell as usize),
            );
            let direction = mesh.true_normal(facet, &lattice::barycentric(site), node.point);
            let (label, is_round) = (facet.label as usize, mesh.is_round(facet));
            let continues = |(sheet, first): &&mut (Normal, Vector3<f64>)| {
                let is_coplanar = (direction - *first).norm() <= self.flatness();
                let may_bend = is_round || sheet.is_round || sheet.label == label;
                is_coplanar || (may_bend && first.dot(&direction) > CORNER)
            };
            match sheets.iter_mut().find(continues) {
                Some((sheet, first)) => {
                    sheet.direction += direction;
                    sheet.spread = sheet.spread.max((direction - *first).norm());
                    sheet.is_round |= is_round;
                }
                None => {
                    sheets.push((Normal { direction, label, is_round, spread: 0.0 }, direction))
                }
            }
        }
        sheets
            .into_iter()
            .map(|(sheet, _)| Normal { direction: sheet.direction.normalize(), ..sheet })
            .collect()
    }
}

/// The place of a node, whichever cell it is seen from: its coordinates between some vertices.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Spot {
    pub(crate) part: Part,
    pub(crate) site: Site,
}

impl Spot {
    /// That of a site in the cell with these vertices.
    pub(crate) fn new(vertices: &[u32], site: Site) -> Self {
        let part = Part::of(vertices, lattice::support(&site));
        Self { part, site: Part::moved(site, vertices, part.vertices()) }
    }
}

/// A node on some facets and ridges.
pub(crate) struct Node<'a> {
    pub(crate) spot: Spot,
    pub(crate) point: Point,
    pub(crate) carriers: &'a [Carrier],
}

impl Node<'_> {
    pub(crate) fn facets(&self) -> impl Iterator<Item = &Facet> {
        self.carriers.iter().filter_map(|carrier| {
            if let Carrier::Facet(facet) = carrier { Some(facet) } else { None }
        })
    }
}

pub(super) struct Normal {
    pub(super) direction: Vector3<f64>,
    pub(super) label: usize,
    pub(super) is_round: bool,
    /// How far its facets disagree.
    pub(super) spread: f64,
}

/// A direction along which a node is held.
#[derive(Clone, Copy)]
pub(crate) struct Rule<'a> {
    pub(crate) label: usize,
    /// Among the node's components.
    pub(crate) direction: Vector4<f64>,
    pub(crate) kind: RuleKind<'a>,
}

#[derive(Clone, Copy)]
pub(crate) enum RuleKind<'a> {
    /// This component is no unknown.
    Fixed(usize),
    Along(&'a Given<Complex64>),
    Normal {
        is_round: bool,
        /// How far the facets there disagree.
        spread: f64,
        /// See [`Supports::flatness`].
        flatness: f64,
    },
}

impl Rule<'_> {
    /// The angle within which its direction is known.
    pub(crate) fn slack(&self) -> f64 {
        match self.kind {
            RuleKind::Normal { is_round, spread, flatness } if is_round || spread > flatness => {
                ROUND
            }
            RuleKind::Normal { flatness, .. } => flatness,
            _ => FLAT,
        }
    }
}

/// A normal, turned until no glide has a part along it.
pub(super) fn across(normal: Vector3<f64>, glides: &[Screw], point: Point) -> Vector3<f64> {
    let mut basis = Vec::<Vector3<f64>>::new();
    for velocity in glides.iter().map(|glide| glide.at(point)) {
        // Glides move their piece by about 1. On a sphere, three span only two directions.
        let rest = basis.iter().fold(velocity, |v, unit| v - unit * unit.dot(&v));
        let new = rest.try_normalize((ROUND * velocity.norm()).max(1e-9));
        basis.extend(new.filter(|new| new.dot(&normal).abs() < 0.5));
    }
    basis.iter().fold(normal, |normal, unit| normal - unit * unit.dot(&normal)).normalize()
}

/// Orthonormal directions, each added unless it lies in the span of the earlier ones.
#[derive(Default)]
pub(crate) struct Span(pub(crate) Vec<Vector4<f64>>);

impl Span {
    /// Returns the new direction, if more than `slack` of this one is new.
    pub(crate) fn extend(&mut self, direction: Vector4<f64>, slack: f64) -> Option<Vector4<f64>> {
        let rest = |v: Vector4<f64>| self.0.iter().fold(v, |v, unit| v - unit * unit.dot(&v));
        let new = rest(rest(direction)).try_normalize(slack)?;
        self.0.push(new);
        Some(new)
    }
}
