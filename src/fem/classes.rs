//! From supports to the ties among a grid's unknowns, and to a function that meets their values.
//!
//! Periodic partners form a class, and any other supported node is one alone. All nodes of a class
//! have one value, but for their jumps, and every rule of any of them holds it.

use std::collections::HashMap;

use nalgebra::{Vector3, Vector4};
use num_complex::Complex64;

use super::supports::{Node, Rule, RuleKind, Screw, Span, Spot};
use super::{Constraints, Grid, Subdivision};
use crate::error::{Error, GroupKind, Result};
use crate::linalg::{self, Lists, Member, Ties};
use crate::mesh::{Mesh, Outline, Part, Point, bounds, shown};

/// Values that should agree may differ by this share of the largest, as typed digits do.
const ROUNDING: f64 = 1e-6;
/// The least error of a position, relative to the mesh: that of π typed with seven digits.
const POSITION_ERROR: f64 = 1e-6;

/// The value of a fixed degree of freedom, if it lay so far from its place.
pub(crate) type FixedValue<'a> = dyn Fn(u32, Vector3<f64>) -> Result<Complex64> + 'a;

type Values = Vector4<Complex64>;

struct Tied<'a> {
    point: Point,
    dofs: [u32; 4],
    rules: Vec<Rule<'a>>,
}

impl Tied<'_> {
    /// The value that a rule asks for, if the node lay a `step` from its place.
    fn wanted(&self, rule: &Rule, fixed: &FixedValue, step: Vector3<f64>) -> Result<Complex64> {
        match rule.kind {
            RuleKind::Fixed(component) => fixed(self.dofs[component], step),
            RuleKind::Along(value) => value.get((Vector3::from(self.point) + step).into()),
            RuleKind::Normal { .. } => Ok(Complex64::ZERO),
        }
    }
}

/// A node, its partner, and the index of their period.
type Link = (usize, usize, usize);

pub(crate) struct Classes<'a> {
    grid: &'a dyn Grid,
    constraints: &'a Constraints,
    nodes: Vec<Tied<'a>>,
    members: Lists<usize>,
    links: Lists<Link>,
}

/// The glides of the piece at each vertex.
pub(crate) fn glides_by_vertex(
    mesh: &Mesh,
    constraints: &Constraints,
) -> impl Fn(u32) -> Vec<Screw> {
    let supports = &constraints.supports;
    let pieces = if supports.glides.is_empty() { Vec::new() } else { supports.pieces(mesh).0 };
    move |vertex| {
        let own = supports
            .glides
            .iter()
            .filter(|glide| pieces[glide.0 as usize] == pieces[vertex as usize]);
        own.map(|glide| glide.1).collect()
    }
}

/// The ties of a grid, if its form has supports.
pub(crate) fn ties(grid: &dyn Grid, constraints: &Constraints) -> Option<Ties> {
    (!constraints.supports.is_empty()).then(|| Classes::new(grid, constraints).ties())
}

impl<'a> Classes<'a> {
    pub(crate) fn new(grid: &'a dyn Grid, constraints: &'a Constraints) -> Self {
        let (mesh, supports, width) =
            (grid.mesh(), &constraints.supports, grid.element().components());
        let outline = Outline::new(mesh, &|label| supports.has(label) || constraints.holds(label));
        let (sites, glides) = (grid.sites(), glides_by_vertex(mesh, constraints));
        let on_parts = Subdivision::on_parts(&sites);
        let (mut nodes, mut places, mut sources) = (Vec::new(), HashMap::new(), Vec::new());
        let (mut current, mut dofs, mut points) = (None, Vec::new(), Vec::new());
        outline.visit(mesh, &|cell| grid.has_cell(cell), &mut |cell, mask, carriers| {
            let labels = || carriers.iter().map(|carrier| carrier.label());
            if on_parts[mask].is_empty() || !labels().any(|label| supports.has(label)) {
                return;
            }
            if current.replace(cell) != Some(cell) {
                grid.lattice_dofs(cell, &mut dofs);
                points = grid.lattice_points(cell);
            }
            let (vertices, is_periodic) =
                (mesh.cell(cell), labels().any(|label| supports.is_periodic(label)));
            let glides = glides(vertices[0]);
            for &site in &on_parts[mask] {
                let node = Node {
                    spot: Spot::new(vertices, sites[site]),
                    point: points[site].into(),
                    carriers,
                };
                if is_periodic {
                    places.insert(node.spot, nodes.len());
                    let periods = supports.periods.iter().enumerate();
                    let here =
                        periods.filter(|(_, period)| labels().any(|label| period.is_here(label)));
                    sources.extend(here.map(|(period, _)| (nodes.len(), node.spot, period)));
                }
                let dofs = std::array::from_fn(|k| dofs[site * width + k.min(width - 1)]);
                nodes.push(Tied {
                    point: node.point,
                    dofs,
                    rules: constraints.rules(mesh, &node, width, &glides),
                });
            }
        });

        let partners: Vec<_> =
            supports.periods.iter().map(|period| period.partners(mesh)).collect();
        let link = |(node, spot, period): (usize, Spot, usize)| {
            let images: Vec<_> = spot.part.vertices().iter().map(|v| partners[period][v]).collect();
            let part = Part::new(images.iter().copied());
            let image = Spot { part, site: Part::moved(spot.site, &images, part.vertices()) };
            Some((node, *places.get(&image)?, period))
        };
        let links: Vec<Link> = sources.into_iter().filter_map(link).collect();
        let (classes, count) =
            linalg::pieces(nodes.len(), links.iter().map(|link| [link.0 as u32, link.1 as u32]));
        let members = Lists::grouped(count, classes.iter().copied().zip(0..));
        let links = Lists::grouped(count, links.iter().map(|&link| (classes[link.0], link)));
        Self { grid, constraints, nodes, members, links }
    }

    /// Each rule of a class with the place of its node there, the exact ones first.
    fn rules(&self, class: usize) -> Vec<(usize, Rule<'a>)> {
        let of_member = |(place, &node): (usize, &usize)| {
            self.nodes[node].rules.iter().map(move |&rule| (place, rule))
        };
        let mut rules: Vec<_> =
            self.members[class].iter().enumerate().flat_map(of_member).collect();
        rules.sort_by_key(|(_, rule)| match rule.kind {
            RuleKind::Fixed(_) => 0,
            RuleKind::Along(_) => 1,
            RuleKind::Normal { is_round, .. } => 2 + usize::from(is_round),
        });
        rules
    }

    fn ties(&self) -> Ties {
        let (width, unknowns) = (self.grid.element().components(), self.grid.unknowns());
        let of_class = |class: usize| {
            let mut span = Span::default();
            for (_, rule) in self.rules(class) {
                span.extend(rule.direction, rule.slack());
            }
            // Some axis always has half its length outside a span that is not everything.
            let mut free = [Vector4::zeros(); 4];
            let new = (0..width).filter_map(|k| span.extend(Vector4::ith(k, 1.0), 0.45));
            free.iter_mut().zip(new).for_each(|(free, new)| *free = new);

            let share = (self.members[class].len() as f64).recip();
            let dofs = self.members[class]
                .iter()
                .flat_map(move |&node| self.nodes[node].dofs[..width].iter().enumerate());
            dofs.filter(move |(_, dof)| (**dof as usize) < unknowns).map(
                move |(component, &unknown)| {
                    let shape = free.map(|direction| direction[component]);
                    Member { unknown, shape, weight: shape.map(|z| z * share) }
                },
            )
        };
        Ties(
            (0..self.members.len())
                .map(of_class)
                .filter(|class| class.clone().next().is_some())
                .collect(),
        )
    }

    /// Calls `set` with the value at each tied unknown of a function that meets all the conditions,
    /// given those of the `fixed` degrees of freedom.
    pub(crate) fn offset(
        &self,
        fixed: &FixedValue,
        set: &mut dyn FnMut(usize, Complex64),
    ) -> Result<()> {
        let (width, unknowns) = (self.grid.element().components(), self.grid.unknowns());
        let (mut largest, mut worst) = (0f64, None::<(f64, Error)>);
        let mesh = self.grid.mesh();
        let [low, high] = bounds(mesh.points().iter().copied());
        let reach = mesh.distance_error().max(POSITION_ERROR * (high - low).norm());
        for class in 0..self.members.len() {
            let mut clash = |size: f64, labels: [usize; 2], point: Point| {
                if worst.as_ref().is_none_or(|worst| size > worst.0)
                    && size > self.sensitivity(class, fixed, reach)
                {
                    worst = Some((size, self.contradiction(labels, point)));
                }
            };
            let (members, jumps) = (&self.members[class], self.jumps(class, &mut clash)?);
            largest = jumps.iter().fold(largest, |most, jump| most.max(jump.norm()));
            let (mut span, mut base, rules) = (Span::default(), Values::zeros(), self.rules(class));
            for (index, (place, rule)) in rules.iter().enumerate() {
                let node = &self.nodes[members[*place]];
                let wanted = node.wanted(rule, fixed, Vector3::zeros())?;
                let value = base + jumps[*place];
                let missing = wanted - rule.direction.map(Complex64::from).dot(&value);
                largest = largest.max(wanted.norm());
                if let Some(new) = span.extend(rule.direction, rule.slack()) {
                    base += new.map(Complex64::from) * (missing / new.dot(&rule.direction));
                } else if missing.norm() > rule.slack() * value.norm() {
                    let likeness = |other: &Rule| other.direction.dot(&rule.direction).abs();
                    let rival = rules[..index]
                        .iter()
                        .map(|rule| &rule.1)
                        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
                    clash(missing.norm(), [rule.label, rival.unwrap_or(rule).label], node.point);
                }
            }
            for (&node, jump) in members.iter().zip(&jumps) {
                let dofs =
                    self.nodes[node].dofs[..width].iter().map(|&dof| dof as usize).enumerate();
                dofs.filter(|dof| dof.1 < unknowns)
                    .for_each(|(k, dof)| set(dof, base[k] + jump[k]));
            }
        }

        let largest = self.grid.distribution().max(largest);
        worst.filter(|worst| worst.0 > ROUNDING * largest).map_or(Ok(()), |worst| Err(worst.1))
    }

    /// How much the data of a class change within `reach` of its nodes. They cannot agree better
    /// than that: sin(πx) does not vanish at x = 1, nor at 1 rounded by a file.
    fn sensitivity(&self, class: usize, fixed: &FixedValue, reach: f64) -> f64 {
        // A datum need not be defined outside the body.
        let change = |difference: &dyn Fn(Vector3<f64>) -> Result<f64>| {
            let along = |axis: usize| {
                let steps = [reach, -reach].map(|step| Vector3::ith(axis, step));
                steps.into_iter().filter_map(|step| difference(step).ok()).fold(0.0, f64::max)
            };
            (0..3).map(along).sum::<f64>()
        };
        let of_rule = |(place, rule): &(usize, Rule)| {
            let node = &self.nodes[self.members[class][*place]];
            let wanted = |step| node.wanted(rule, fixed, step);
            change(&|step| Ok((wanted(step)? - wanted(Vector3::zeros())?).norm()))
        };
        let of_link = |&(here, _, period): &Link| {
            let jump = &self.constraints.supports.periods[period].jump;
            let at = |step: Vector3<f64>| {
                jump.get((Vector3::from(self.nodes[here].point) + step).into())
            };
            change(&|step| Ok((at(step)?.0 - at(Vector3::zeros())?.0).norm()))
        };
        self.rules(class).iter().map(of_rule).chain(self.links[class].iter().map(of_link)).sum()
    }

    /// Each member's value less the first one's.
    fn jumps(
        &self,
        class: usize,
        clash: &mut dyn FnMut(f64, [usize; 2], Point),
    ) -> Result<Vec<Values>> {
        let (members, supports) = (&self.members[class], &self.constraints.supports);
        let mut jumps = vec![None; members.len()];
        jumps[0] = Some(Values::zeros());
        for round in 0..members.len() {
            for &(here, there, index) in &self.links[class] {
                let (point, period) = (self.nodes[here].point, &supports.periods[index]);
                let given = period.jump.get(point)?.0;
                let along = |k: usize| {
                    supports
                        .axes
                        .get(k)
                        .map_or(Complex64::ZERO, |axis| given.dot(&axis.map(Complex64::from)))
                };
                let mut jump = Values::from_fn(|k, _| along(k));
                if supports.axes.is_empty() {
                    jump[0] = given[0];
                }
                let [a, b] =
                    [here, there].map(|node| members.partition_point(|&other| other < node));
                match (jumps[a], jumps[b]) {
                    (None, Some(there)) => jumps[a] = Some(there + jump),
                    (Some(here), None) => jumps[b] = Some(here - jump),
                    (Some(here), Some(there))
                        if round + 1 == members.len() && here - there != jump =>
                    {
                        let other = self.links[class]
                            .iter()
                            .find(|link| link.2 != index)
                            .map_or(index, |link| link.2);
                        clash(
                            (here - there - jump).norm(),
                            [index, other].map(|k| supports.periods[k].label()),
                            point,
                        );
                    }
                    _ => {}
                }
            }
        }
        Ok(jumps.into_iter().map(Option::unwrap_or_default).collect())
    }

    fn contradiction(&self, labels: [usize; 2], point: Point) -> Error {
        let (supports, [group, other]) =
            (&self.constraints.supports, labels.map(|label| self.grid.mesh().boundary_name(label)));
        let key = match labels[0] {
            label if supports.is_periodic(label) => "jump",
            label if supports.slides(label) => "sliding",
            _ => "value",
        };
        let through =
            if supports.periods.is_empty() { "" } else { ", there or across a periodic pair" };
        let cause = format!(
            "contradicts what boundary {other:?} sets{through}: no value at {} meets both",
            shown(point)
        );
        Error::Datum { key, kind: GroupKind::Boundary, group, cause }
    }
}
