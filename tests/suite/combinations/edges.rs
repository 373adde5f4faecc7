//! A field that is constant in each layer, with a jump across them. Edge elements hold it exactly.

use nalgebra::Vector3;

use super::bar::{Bar, LAYERS};
use super::dice::Dice;
use super::expected::{Expected, regions};
use super::polynomial::Polynomial;
use super::{Trial, preamble};
use crate::common::Desk;

pub fn draw(desk: &Desk, dice: &mut Dice) -> Trial {
    let bar = Bar::draw(3, true, false, dice);
    desk.write("bar.msh", bar.mesh(dice));
    let refine = dice.below(3);
    let (mut case, cells) = preamble(&bar, refine, dice);
    case += "problem = 'curl-curl'\n";

    let amplitude = dice.decades(-6.0, 6.0);
    let along = Vector3::new(0.0, dice.between(0.5, 1.0), dice.between(-1.0, 1.0));
    let own = [(); 2].map(|()| (along + Vector3::x() * dice.between(-1.0, 1.0)) * amplitude);
    let fields = own.map(|field| bar.axes * field);
    let unit = dice.decades(-6.0, 6.0);
    let mut energy = 0.0;
    for (layer, name) in LAYERS.iter().enumerate() {
        let reluctivity = unit * dice.zero_or_decades(0.0, 3.0).max(1.0);
        let reaction = unit / bar.sizes.x.powi(2) * dice.decades(-2.0, 4.0);
        let source = fields[layer] * reaction;
        case += &format!(
            "[region.{name}]\nreluctivity = {reluctivity:e}\nreaction = {reaction:e}\nsource = {:?}\n",
            source.as_slice()
        );
        energy += source.dot(&fields[layer]) * bar.layer(layer).measure();
    }
    for face in bar.faces().iter().filter(|face| face.axis == 0) {
        let tangential = bar.axes * along * amplitude;
        let robin = unit / bar.sizes.x * dice.decades(-2.0, 4.0);
        match dice.below(3) {
            0 => case += &format!("[boundary.{}]\nvalue = {:?}\n", face.name, fields[0].as_slice()),
            1 => {
                case += &format!(
                    "[boundary.{}]\nrobin = {robin:e}\nflux = {:?}\n",
                    face.name,
                    (fields[1] * robin).as_slice()
                );
                energy += robin * tangential.norm_squared() * face.cover()[0].measure();
            }
            _ => {}
        }
    }

    // By Euler's formula, from the vertices, the cells and the faces.
    let outer_faces = 80 << (2 * refine);
    let edges = bar.node_count(1 << refine) + (4 * cells + outer_faces) / 2 - cells - 1;
    let mut expected = Expected::new(cells, edges);
    let tolerance = 1e-5 * amplitude;
    expected.shape(&bar);
    expected.number("energy", energy, 1e-5 * energy);
    expected.number("energy_imag", 0.0, 0.0);
    for (layer, name) in LAYERS.iter().enumerate() {
        case += &format!(
            "[probe.{name}]\nat = {:?}\n",
            bar.place(bar.point_in(layer, dice)).as_slice()
        );
        expected.list(&format!("probes.{name}.E"), fields[layer].as_slice(), tolerance);
        expected.list(&format!("probes.{name}.curl_E"), &[0.0; 3], 30.0 * tolerance / bar.sizes.x);
        expected.number(&format!("probes.{name}.magnitude"), fields[layer].norm(), tolerance);
    }
    let length = Polynomial::constant(fields.map(|field| field.norm()));
    for (name, pieces) in regions(&bar) {
        let [low, high] = length.range(&bar, &pieces);
        for (key, value) in [("mean", length.mean(&bar, &pieces)), ("min", low), ("max", high)] {
            expected.number(&format!("regions.{name}.{key}"), value, tolerance);
        }
    }
    Trial { case, expected, is_ill_conditioned: false }
}
