//! The case file of an exact solution on the bar, and the report that it must give.

use nalgebra::Vector3;

use super::bar::{Bar, Face, LAYERS, Piece};
use super::conditions::{self, Condition, supply, trace};
use super::dice::Dice;
use super::expected::{Expected, boundaries, regions};
use super::materials::{self, Exact, Physics};
use super::polynomial::Polynomial;
use super::{Trial, preamble};
use crate::common::Desk;

/// The error allowed in a value, beside its variation; in a flux, beside the largest, and beside the heat stored.
const OF_VALUES: f64 = 2e-6;
const OF_FLUXES: f64 = 1e-4;
const OF_STORED: f64 = 1e-6;
/// The error of a datum that went through an expression.
const ROUNDING: f64 = 1e-14;

const POTENTIAL: usize = 3;
const STEPS: usize = 4;

/// What multiplies the solution and all data.
#[derive(Clone, Copy)]
enum Factor {
    One,
    /// 1 + i times this.
    Complex(f64),
    /// 1 + t / `end`, in a body with these capacities.
    Growing {
        end: f64,
        capacities: [f64; 2],
    },
}

struct Layered {
    physics: Physics,
    bar: Bar,
    exact: Exact,
    factor: Factor,
    conditions: Vec<Condition>,
    /// For each face, whether it is an electrode.
    electrodes: Vec<bool>,
    probes: [Vector3<f64>; 2],
}

pub fn draw(physics: Physics, desk: &Desk, dice: &mut Dice) -> Trial {
    let bar = Bar::draw(dice.one_of(&[2, 2, 3]), physics != Physics::Piezo, true, dice);
    desk.write("bar.msh", bar.mesh(dice));
    let order = if physics == Physics::Stokes { 2 } else { 1 + dice.below(2) };
    let refine = dice.below(if bar.dim == 2 { 5 } else { 4 } - order + 1);
    let is_quadratic = order == 2 && !bar.is_curved && dice.chance(0.7);
    let exact = match physics {
        Physics::Diffusion => materials::diffusion(&bar, is_quadratic, dice),
        Physics::Elasticity => materials::elasticity(&bar, is_quadratic, dice),
        Physics::Piezo => materials::piezo(&bar, is_quadratic, dice),
        Physics::Stokes => materials::stokes(&bar, is_quadratic, dice),
    };
    let end = dice.decades(-3.0, 3.0);
    let capacity = exact.moduli[0].min(exact.moduli[1]) * end / bar.sizes.x.powi(2);
    let factor = match dice.below(if physics == Physics::Diffusion { 5 } else { 1 }) {
        3 => Factor::Complex(dice.decades(-1.0, 1.0)),
        4 => Factor::Growing {
            end,
            capacities: [(); 2].map(|()| capacity * dice.decades(-1.0, 1.0)),
        },
        _ => Factor::One,
    };
    let conditions =
        conditions::draw(physics, &bar, &exact, !matches!(factor, Factor::Growing { .. }), dice);
    let mut electrodes: Vec<_> =
        (0..conditions.len()).map(|face| face < 3 && dice.chance(0.4)).collect();
    electrodes[dice.below(2)] = true;
    let probes = [0, 1].map(|layer| bar.point_in(layer, dice));
    let mut model = Layered { physics, bar, exact, factor, conditions, electrodes, probes };
    model.take_out_nullspace();

    let (preamble, cells) = preamble(&model.bar, refine, dice);
    let nodes = model.bar.node_count(order << refine);
    let dofs = match physics {
        Physics::Diffusion => nodes,
        Physics::Elasticity => nodes * model.bar.dim,
        Physics::Piezo => nodes * 4,
        Physics::Stokes => {
            // The vertices between the layers have a pressure on each side.
            let between = ((2usize << refine) + 1).pow(model.bar.dim as u32 - 1);
            nodes * model.bar.dim + model.bar.node_count(1 << refine) + between
        }
    };
    Trial {
        case: format!("{preamble}order = {order}\n{}", model.case(dice)),
        expected: model.expected(Expected::new(cells, dofs)),
        is_ill_conditioned: model.is_ill_conditioned(),
    }
}

impl Layered {
    fn layers(&self) -> [Piece; 2] {
        [0, 1].map(|layer| self.bar.layer(layer))
    }

    fn is_scalar(&self) -> bool {
        self.physics == Physics::Diffusion
    }

    /// Whether a solid's stiff layer rests on one so soft that the rounding of its forces moves it.
    fn is_ill_conditioned(&self) -> bool {
        let [a, b] = self.exact.moduli;
        let stiff_end = usize::from(b > a);
        let mut faces = [stiff_end].into_iter().chain(2..self.conditions.len());
        let is_held = faces.any(|face| self.conditions[face] == Condition::Dirichlet);
        self.physics == Physics::Elasticity && !is_held && a.max(b) > 1e7 * a.min(b)
    }

    /// A scalar that nothing holds has zero mean, and so has the pressure in each closed chamber.
    fn take_out_nullspace(&mut self) {
        let layers = self.layers();
        let is_held =
            |condition: &Condition| matches!(condition, Condition::Dirichlet | Condition::Robin(_));
        let has_mass =
            self.exact.reactions[0] > 0.0 || matches!(self.factor, Factor::Growing { .. });
        if self.is_scalar() && !has_mass && !self.conditions.iter().any(is_held) {
            let mean = self.exact.length.mean(&self.bar, &layers);
            self.exact.length = self.exact.length + Polynomial::constant([-mean; 2]);
            self.exact.components[0].value = self.exact.length;
        } else if self.physics == Physics::Stokes {
            let has_wall = self.conditions[2] == Condition::Dirichlet;
            let offset = |layer: usize| {
                let chamber = if has_wall { &layers[layer..=layer] } else { &layers[..] };
                let ends = chamber.iter().map(|piece| &self.conditions[piece.layer]);
                let is_open =
                    ends.chain(&self.conditions[3..]).any(|&own| own == Condition::Neumann);
                if is_open { 0.0 } else { -self.exact.pressure.mean(&self.bar, chamber) }
            };
            let offsets = Polynomial::constant([offset(0), offset(1)]);
            self.exact.add_pressure(&self.bar, offsets);
        }
    }

    /// A datum, times the factor.
    fn datum(&self, text: String) -> String {
        match self.factor {
            Factor::One => text.parse::<f64>().map_or(format!("'{text}'"), |_| text),
            Factor::Complex(ratio) => format!("{{ re = '{text}', im = '{ratio:e} * ({text})' }}"),
            Factor::Growing { end, .. } => format!("'({text}) * (1 + t / {end:e})'"),
        }
    }

    /// The scalar, or a list of x, y and z.
    fn data(&self, entry: &dyn Fn(usize) -> String) -> String {
        if self.is_scalar() {
            return entry(0);
        }
        format!(
            "[{}]",
            (0..self.bar.dim.max(self.exact.components.len() - 1))
                .map(entry)
                .collect::<Vec<_>>()
                .join(", ")
        )
    }

    /// The load that a face's condition puts on a component.
    fn load(&self, index: usize, face: &Face, component: usize) -> Polynomial {
        let own = &self.exact.components[component];
        let supplied = supply(&self.bar, face, own);
        match self.conditions[index] {
            _ if component == POTENTIAL => {
                supplied * f64::from(!self.electrodes[index] && face.axis == 0)
            }
            Condition::Neumann | Condition::Pressure => supplied,
            Condition::Along(axis) if axis != component => supplied,
            Condition::Robin(h) => supplied + trace(&self.bar, face, own) * h,
            _ => Polynomial::default(),
        }
    }

    fn region_lines(&self, layer: usize) -> Vec<String> {
        let Self { bar, exact, .. } = self;
        let mut lines = exact.materials[layer].clone();
        let mut source = self.data(&|k| self.datum(exact.source(k).text_in(bar, layer)));
        if let Factor::Growing { end, capacities } = self.factor {
            let start = exact.length.text_in(bar, layer);
            source = format!(
                "{} + {:e} * ({start})'",
                source.strip_suffix('\'').unwrap(),
                capacities[layer] / end
            );
            lines.push(format!("capacity = {:e}\ninitial = '{start}'", capacities[layer]));
        }
        lines.push(format!("source = {source}"));
        lines.extend(
            (exact.reactions[layer] > 0.0)
                .then(|| format!("reaction = {:e}", exact.reactions[layer])),
        );
        lines
    }

    fn boundary_lines(&self, index: usize, face: &Face) -> Vec<String> {
        let Self { bar, exact, .. } = self;
        let value = |k: usize| self.datum(trace(bar, face, &exact.components[k]).text(bar));
        let key = if self.is_scalar() { "flux" } else { "traction" };
        let load =
            format!("{key} = {}", self.data(&|k| self.datum(self.load(index, face, k).text(bar))));
        let mut lines = match self.conditions[index] {
            Condition::Dirichlet => vec![format!("value = {}", self.data(&value))],
            Condition::Along(axis) => {
                vec![
                    format!(
                        "value = {}",
                        self.data(&|k| if k == axis { value(k) } else { "'free'".into() })
                    ),
                    load,
                ]
            }
            Condition::Neumann => vec![load],
            Condition::Pressure => {
                let normal =
                    |k: usize| exact.components[k].fluxes[face.axis] * -bar.axes[(k, face.axis)];
                vec![format!(
                    "pressure = {}",
                    self.datum((normal(0) + normal(1) + normal(2)).text(bar))
                )]
            }
            Condition::Robin(h) => vec![format!("robin = {h:e}"), load],
            Condition::Sliding => vec!["sliding = true".into()],
            Condition::Periodic if face.name == "y1" => {
                let jump = |k: usize| {
                    self.datum(format!("{:e}", exact.components[k].value.0[0][3] * bar.sizes.y))
                };
                vec!["periodic = 'y0'".into(), format!("jump = {}", self.data(&jump))]
            }
            Condition::Periodic | Condition::Absent => Vec::new(),
        };
        if self.physics == Physics::Piezo && self.electrodes[index] {
            lines.push(format!("potential = {}", value(POTENTIAL)));
        } else if self.physics == Physics::Piezo && index < 2 {
            lines.push(format!(
                "charge = {}",
                self.datum((self.load(index, face, POTENTIAL) * -1.0).text(bar))
            ));
        }
        lines
    }

    fn case(&self, dice: &mut Dice) -> String {
        let mut text = self.exact.options.clone();
        if let Factor::Growing { end, .. } = self.factor {
            text +=
                &format!("time = {{ end = {end:e}, step = {:e} }}\n", 1.01 * end / STEPS as f64);
        }
        let mut table = |kind: &str, name: &str, lines: Vec<String>| {
            text += &format!("[{kind}.'{name}']\n{}\n", lines.join("\n"));
        };
        // The first layer, and the first fixed side, may be what "*" sets and the other groups override.
        table("region", dice.one_of(&["*", LAYERS[0]]), self.region_lines(0));
        table("region", LAYERS[1], self.region_lines(1));
        let is_side = |index: &usize| self.conditions[*index] == Condition::Dirichlet;
        let starred = (3..self.conditions.len()).find(is_side).filter(|_| dice.chance(0.5));
        for (index, face) in self.bar.faces().iter().enumerate() {
            table(
                "boundary",
                if starred == Some(index) { "*" } else { face.name },
                self.boundary_lines(index, face),
            );
        }
        for (name, own) in LAYERS.iter().zip(self.probes) {
            table("probe", name, vec![format!("at = {:?}", self.bar.place(own).as_slice())]);
        }
        text
    }

    /// The error allowed in a value, and in a flux or a stress.
    fn tolerances(&self, value: Polynomial, fluxes: f64, moduli: [f64; 2]) -> [f64; 2] {
        let Self { bar, .. } = self;
        let [low, high] = value.range(bar, &self.layers());
        let rounding =
            ROUNDING * (value.largest(bar) + (high - low) * bar.origin.norm() / bar.sizes.x);
        // Values that are imposed twice on one layer disagree by their rounding, which its modulus magnifies.
        let held = |faces: [usize; 2]| faces.iter().all(|&face| self.conditions[face].holds());
        let has_sides = self.conditions[3..].iter().any(|own| own.holds())
            && self.conditions[3..] != [Condition::Periodic; 2];
        let modulus =
            |layer: usize| if has_sides || held([layer, 2]) { moduli[layer] } else { 0.0 };
        let magnified = 100.0 * rounding * modulus(0).max(modulus(1)) / bar.sizes.x;
        // A vector's components vary from 0 to its length.
        let variation = if self.is_scalar() || moduli[0] == 0.0 { high - low } else { high };
        // Large loads that balance on a stiff layer leave their rounding for the soft one to carry.
        let unbalanced = 10.0 * ROUNDING * fluxes * (bar.sizes.x + bar.origin.norm());
        let carried = unbalanced / moduli[0].min(moduli[1]).max(f64::MIN_POSITIVE);
        [OF_VALUES * variation + 1e3 * rounding + carried, OF_FLUXES * fluxes + magnified]
    }

    /// The numbers of the probes and the groups, for a factor of 1.
    fn results(&self) -> Expected {
        let Self { bar, exact, physics, .. } = self;
        let mut all = Expected::default();
        let primary = &exact.components[..exact.components.len().min(POTENTIAL)];
        let largest = primary
            .iter()
            .flat_map(|own| own.fluxes)
            .map(|flux| flux.largest(bar))
            .fold(0.0, f64::max);
        let [of_values, of_fluxes] = self.tolerances(exact.length, largest, exact.moduli);
        // The totals balance the heat that is stored to the tolerance, however much more that is.
        let storing = match self.factor {
            Factor::Growing { end, capacities } => capacities[0].max(capacities[1]) / end,
            _ => 0.0,
        };
        let of_fluxes = of_fluxes + OF_STORED * storing * exact.length.largest(bar) * bar.sizes.x;
        let von_mises = |layer: usize, at: Vector3<f64>| {
            let [xx, yy, zz, yz, xz, xy] = exact.stress(bar, layer, at);
            let normal = (xx - yy).powi(2) + (yy - zz).powi(2) + (zz - xx).powi(2);
            (normal / 2.0 + 3.0 * (yz * yz + xz * xz + xy * xy)).sqrt()
        };

        for (layer, at) in self.probes.into_iter().enumerate() {
            let mut add = |key: &str, values: &[f64], tolerance| {
                all.list(&format!("probes.{}.{key}", LAYERS[layer]), values, tolerance)
            };
            let values: Vec<_> = primary.iter().map(|own| own.value.at(bar, layer, at)).collect();
            let in_space = |own: [Polynomial; 3]| {
                bar.axes * Vector3::from(own.map(|part| part.at(bar, layer, at)))
            };
            if self.is_scalar() {
                add("u", &values, of_values);
                add(
                    "gradient",
                    in_space([0, 1, 2].map(|j| exact.length.slope(j))).as_slice(),
                    5.0 * of_fluxes / exact.moduli[layer],
                );
                add("flux", (-in_space(primary[0].fluxes)).as_slice(), of_fluxes);
            } else if *physics == Physics::Stokes {
                add("velocity", &values, of_values);
                add("pressure", &[exact.pressure.at(bar, layer, at)], of_fluxes);
            } else {
                add("displacement", &values, of_values);
                add("stress", &exact.stress(bar, layer, at), of_fluxes);
                add("von_mises", &[von_mises(layer, at)], of_fluxes);
            }
            if let Some(potential) = exact.components.get(POTENTIAL) {
                add(
                    "potential",
                    &[potential.value.at(bar, layer, at)],
                    self.tolerances(potential.value, 0.0, [0.0; 2])[0],
                );
            }
        }

        for (name, pieces) in regions(bar) {
            let mut add = |key: &str, value, tolerance| {
                all.number(&format!("regions.{name}.{key}"), value, tolerance)
            };
            let [low, high] = exact.length.range(bar, &pieces);
            add("mean", exact.length.mean(bar, &pieces), of_values);
            add("min", low, of_values);
            add("max", high, of_values);
            if *physics == Physics::Stokes {
                add("pressure", exact.pressure.mean(bar, &pieces), of_fluxes);
            } else if !self.is_scalar() {
                let peaks = pieces
                    .iter()
                    .flat_map(|piece| piece.corners().map(|at| von_mises(piece.layer, at)));
                add("max_von_mises", peaks.fold(0.0, f64::max), 3.0 * of_fluxes);
            }
        }

        let faces = bar.faces();
        let area = bar.sizes.x.powi(bar.dim as i32 - 1);
        for (index, (name, pieces)) in boundaries(bar).into_iter().enumerate() {
            let mut add = |key: &str, values: &[f64], tolerance| {
                all.list(&format!("boundaries.{name}.{key}"), values, tolerance)
            };
            let members = || {
                faces.iter().filter(|face| face.name == name || (name == "*" && !face.is_inner()))
            };
            let total = |k: usize| {
                members()
                    .map(|face| {
                        supply(bar, face, &exact.components[k]).integral(bar, &face.cover())
                    })
                    .sum::<f64>()
            };
            add("mean", &[exact.length.mean(bar, &pieces)], of_values);
            // An inner face has a total only if it is held, or has a term that is not zero.
            let has_load = index == 2
                && (0..primary.len()).any(|k| self.load(2, &faces[2], k) != Polynomial::default());
            let is_active = index != 2 || has_load || self.conditions[2].holds();
            if is_active && self.is_scalar() {
                add("flux", &[-total(0)], of_fluxes * area);
            } else if is_active {
                add("force", &[total(0), total(1), total(2)], of_fluxes * area);
            }
            if *physics == Physics::Piezo && (index != 2 || has_load || self.electrodes[2]) {
                add(
                    "charge",
                    &[-total(POTENTIAL)],
                    of_fluxes / largest * exact.charge_scale * area,
                );
            }
        }
        all
    }

    /// The work of the loads on the solution, and the error allowed in it.
    fn energy(&self) -> [f64; 2] {
        let Self { bar, exact, .. } = self;
        let mut terms = Vec::new();
        let mut add = |load: Polynomial, value: Polynomial, size: f64, pieces: &[Piece]| {
            let work = |piece: &Piece| {
                piece.integral(&|at| load.at(bar, piece.layer, at) * value.at(bar, piece.layer, at))
            };
            let measure: f64 = pieces.iter().map(Piece::measure).sum();
            terms.push([
                pieces.iter().map(work).sum(),
                OF_VALUES * load.largest(bar) * size * measure,
            ]);
        };
        for (k, component) in exact.components.iter().enumerate() {
            let size = if k == POTENTIAL { component.value } else { exact.length }.largest(bar);
            add(exact.source(k), component.value, size, &self.layers());
            for (index, face) in bar.faces().iter().enumerate() {
                add(self.load(index, face, k), component.value, size, &face.cover());
            }
        }
        let strain = exact.length.slope(0);
        add(Polynomial::constant(exact.thermal), strain, strain.largest(bar), &self.layers());
        [0, 1].map(|k| terms.iter().map(|term| term[k]).sum())
    }

    fn expected(&self, mut all: Expected) -> Expected {
        let mut shape = Expected::default();
        shape.shape(&self.bar);
        let results = self.results();
        let mut add = |prefix: &str, part: &str, factor: f64| {
            for (path, [value, tolerance]) in &results.0 {
                let mut keys: Vec<_> = path.split('.').map(String::from).collect();
                keys[2] += part;
                all.number(
                    &format!("{prefix}{}", keys.join(".")),
                    value * factor,
                    tolerance * factor.max(1.0),
                );
            }
            all.0.extend(shape.0.iter().map(|(path, entry)| (format!("{prefix}{path}"), *entry)));
        };
        let [energy, tolerance] = self.energy();
        match self.factor {
            Factor::One => {
                add("", "", 1.0);
                all.number("energy", energy, tolerance);
                all.number("energy_imag", 0.0, 0.0);
            }
            Factor::Complex(ratio) => {
                add("", "", 1.0);
                add("", "_imag", ratio);
                let tolerance = tolerance * (1.0 + ratio * ratio);
                all.number("energy", energy * (1.0 - ratio * ratio), tolerance);
                all.number("energy_imag", energy * 2.0 * ratio, tolerance);
            }
            Factor::Growing { end, .. } => {
                let shares = || (0..STEPS).map(|step| (step, (step + 1) as f64 / STEPS as f64));
                add("", "", 2.0);
                shares().for_each(|(step, share)| add(&format!("times.{step}."), "", 1.0 + share));
                shares().for_each(|(step, share)| {
                    all.number(&format!("times.{step}.time"), end * share, 1e-12 * end)
                });
            }
        }
        all
    }
}
