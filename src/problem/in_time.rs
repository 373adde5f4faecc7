//! From a diffusion problem whose data may depend on the time, to a run in time.

use std::sync::Arc;

use super::builder::Problem;
use super::data::Entries;
use super::diffusion::Diffusion;
use super::varying::Key;
use crate::discrete::{Driver, Evolution, Model, Seat};
use crate::error::{Error, Result};
use crate::fem::adequacy::Role;
use crate::fem::{Datum, Given, SecondOrder, Terms, Timed};
use crate::study::Transient;

/// Puts a steady stand-in for each datum that depends on the time, and returns those, with no seats yet.
fn take_timed(entries: &mut Entries<f64>) -> Vec<Driver> {
    let mut taken = Vec::<Driver>::new();
    for given in &mut entries.given {
        let Some(timed) = given.datum.as_timed().cloned() else { continue };
        // Stand-ins are equal where the data are, and never zero, so that groups overlap as they would.
        let same = taken.iter().find(|earlier| Arc::ptr_eq(&earlier.datum, &timed));
        let own = timed.clone();
        let stand_in = move |point| match &*own {
            Timed::Scaled(datum, _) => datum.at(point),
            Timed::General(..) => 1.0,
        };
        let signature = given.datum.signature();
        given.datum =
            same.map_or_else(|| Datum::from(stand_in), |earlier| earlier.given.datum.clone());
        taken.push(Driver {
            seat: Seat::Cells(Vec::new()),
            given: given.clone(),
            datum: timed,
            signature,
        });
    }
    taken
}

/// Takes a datum out of the labels whose source it is, and returns those.
fn unseat(all: &mut [Terms<f64>], given: &Given<f64>) -> Vec<usize> {
    let take = |(label, terms): (usize, &mut Terms<f64>)| {
        terms.source.take_if(|own| own.group == given.group).map(|_| label)
    };
    all.iter_mut().enumerate().filter_map(take).collect()
}

impl Problem<'_, Diffusion> {
    /// Starts a run in time with steps of this length. Each region needs a [`capacity`](Self::capacity).
    pub fn in_time(&self, step: f64) -> Result<Transient> {
        let (mesh, mut steady) = (&*self.mesh, self.clone());
        Error::require("time", (1e-100..1e100).contains(&step), || {
            format!("the step must be positive, and within 1e±100, not {step}")
        })?;
        self.settings.refuse_one_pass("a run in time")?;
        let Diffusion { source, flux, value, .. } = &mut steady.equation;
        let [sources, fluxes, values] = [source, flux, value].map(take_timed);
        let (mut model, equation) = (steady.model_under(self.settings)?, &steady.equation);
        let mut form = equation.form(mesh, &mut Vec::new())?;

        let mut drivers = Vec::new();
        for driver in sources {
            drivers.push(Driver {
                seat: Seat::Cells(unseat(&mut form.cells, &driver.given)),
                ..driver
            });
        }
        for driver in fluxes {
            drivers.push(Driver {
                seat: Seat::Facets(unseat(&mut form.facets, &driver.given)),
                ..driver
            });
        }
        for driver in values {
            let condition =
                form.values.iter().take_while(|own| own.group != driver.given.group).count();
            form.values[condition].datum = 0.0.into();
            Error::require("time", form.constraints.supports.is_empty(), || {
                "a value that depends on the time cannot go with periodic sides".into()
            })?;
            drivers.push(Driver { seat: Seat::Value(condition), ..driver });
        }
        let is_fixed = |label| form.constraints.holds(label);
        let is_insulated = !(0..form.facets.len()).any(is_fixed)
            && form.cells.iter().chain(&form.facets).all(|terms| terms.reaction.is_none());
        let checks = [
            equation.capacity.checks(mesh, Role::Weight, &|_, _| true)?,
            equation.initial.checks(mesh, Role::Level, &|_, _| true)?,
            equation.value.checks(mesh, Role::Level, &|_, label| is_fixed(label))?,
        ];
        model.checks.extend(checks.into_iter().flatten().map(|check| Arc::new(check) as _));

        let (shift, initial) = (
            (Evolution::SHARE * step).recip(),
            equation.initial.labelled(mesh, &mut model.warnings)?.0,
        );
        let mut capacities = equation.capacity.required(mesh, false, &mut model.warnings)?;
        capacities.iter_mut().for_each(|own| {
            own.datum = own.datum.zip(&shift.into(), |c, shift| if c > 0.0 { c * shift } else { c })
        });
        let mut mass = SecondOrder::mass(mesh, capacities.clone());
        for (label, capacity) in capacities.into_iter().enumerate() {
            let stored = |own: &Given<f64>| Given {
                datum: own.datum.zip(&capacity.datum, |u, c| u * c),
                ..own.clone()
            };
            mass.cells[label].source = initial[label].as_ref().map(stored);
            // A negative reaction is passed on as it is, to be refused.
            let sum = |own: Given<f64>| Given {
                datum: own.datum.zip(&capacity.datum, |r, c| if r < 0.0 { r } else { r + c }),
                ..own
            };
            form.cells[label].reaction =
                Some(form.cells[label].reaction.take().map(sum).unwrap_or(capacity));
        }
        let Model { fields, warnings, checks, .. } = model;
        let model =
            Model { warnings, checks, ..Model::new(Arc::new(form.clone()), fields, self.settings) };
        Transient::new(mesh, Evolution { model, form, mass, initial, drivers, is_insulated, step })
    }
}
