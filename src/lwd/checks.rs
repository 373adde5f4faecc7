//! What a tool and a formation must satisfy.

use std::f64::consts::PI;

use super::antenna::check_size;
use super::{Lwd, Method};
use crate::error::{Error, Result};
use crate::problem::MU_0;

/// The most frequencies, transmitters or receivers.
const MOST_ENTRIES: usize = 1000;
/// The most voltages at one position. Each has an integral, and each pair a table of them.
const MOST_VOLTAGES: usize = 100_000;
/// How far from the tool's origin an antenna may be, in metres.
const FARTHEST: f64 = 1e4;
/// The most skin depths of the mud along the tool. The background's integral has some 60 nodes for each.
const MOST_SKIN_DEPTHS: f64 = 1e4;

impl Lwd {
    pub(super) fn check_tool(&self) -> Result<()> {
        self.antenna.check()?;
        let radius = self.antenna.radius;
        let lists = [
            ("frequency", &self.frequencies),
            ("transmitters", &self.transmitters),
            ("receivers", &self.receivers),
        ];
        for (key, list) in lists {
            Error::require(key, !list.is_empty(), || "needs at least one entry".into())?;
            Error::require(key, list.len() <= MOST_ENTRIES, || {
                format!("has {} entries; {MOST_ENTRIES} are the most", list.len())
            })?;
            Error::require(key, list.iter().all(|x| x.is_finite()), || "must be finite".into())?;
            let repeated = (1..list.len()).find(|&k| list[..k].contains(&list[k]));
            repeated
                .map_or(Ok(()), |k| Err(Error::setting(key, format!("has {} twice", list[k]))))?;
        }
        let voltages: usize = lists.iter().map(|(_, list)| list.len()).product();
        Error::require("receivers", voltages <= MOST_VOLTAGES, || {
            format!(
                "with the transmitters and frequencies they make {voltages} voltages; {MOST_VOLTAGES} are the most"
            )
        })?;
        for (key, places) in [("transmitters", &self.transmitters), ("receivers", &self.receivers)]
        {
            if let Some(place) = places.iter().find(|place| place.abs() > FARTHEST) {
                let cause = format!("must be within {FARTHEST} m of the origin, not at {place:?}");
                return Err(Error::setting(key, cause));
            }
        }
        for &hertz in &self.frequencies {
            Error::require("frequency", (1.0..=1e8).contains(&hertz), || {
                format!("must be 1 Hz to 100 MHz, not {hertz}")
            })?;
        }
        let nearest = self.antenna.length() + radius / 2.0;
        for (transmitter, receiver) in
            self.transmitters.iter().flat_map(|t| self.receivers.iter().map(move |r| (t, r)))
        {
            Error::require("receivers", (receiver - transmitter).abs() >= nearest, || {
                format!(
                    "the one at {receiver} lies on the transmitter at {transmitter}; keep them {nearest:.3} m apart"
                )
            })?;
        }
        Error::require(
            "receivers",
            self.span() <= 1e3 * self.mandrel.unwrap_or(10.0 * radius).abs(),
            || format!("a tool of {} m is too long for its radius", self.span()),
        )?;
        if let Some(mandrel) = self.mandrel {
            check_size("mandrel.radius", mandrel)?;
            Error::require(
                "antenna.radius",
                radius > 1.001 * mandrel || self.recess.is_some(),
                || format!("{radius} lies inside the mandrel of radius {mandrel}"),
            )?;
        }
        self.check_recess()?;
        if let Some([hole, mud]) = self.borehole {
            Error::check_positive("borehole.resistivity", mud)?;
            Error::require("borehole.radius", hole > radius && hole.is_finite(), || {
                format!("{hole} leaves no room for antennas of radius {radius}")
            })?;
            check_size("borehole.radius", hole)?;
            Error::require(
                "borehole.radius",
                self.mandrel.is_none_or(|mandrel| hole > mandrel),
                || format!("{hole} leaves no room for the mandrel"),
            )?;
            let hertz = self.frequencies.iter().copied().fold(0.0, f64::max);
            let depths = self.span() * (PI * hertz * MU_0 / mud).sqrt();
            Error::require("borehole.resistivity", depths <= MOST_SKIN_DEPTHS, || {
                format!(
                    "at {hertz} Hz the tool spans {depths:.1e} skin depths of {mud:?} Ω m; {MOST_SKIN_DEPTHS} are the most"
                )
            })?;
        }
        Error::require("dip", (0.0..=180.0).contains(&self.dip), || {
            format!("must be 0 to 180 degrees, not {}", self.dip)
        })?;
        Error::require("azimuth", self.azimuth.is_finite(), || "must be finite".into())?;
        Error::check_positive("accuracy", self.accuracy).map(drop)
    }

    pub(super) fn check_formation(&self) -> Result<()> {
        let (depths, layers) = (&self.interfaces, self.interfaces.len() + 1);
        let is_out_of_order =
            |&k: &usize| !depths[k].is_finite() || (k > 0 && depths[k] <= depths[k - 1]);
        if let Some(k) = (0..depths.len()).find(is_out_of_order) {
            let cause = format!("must be finite and rise, but number {} is {:?}", k + 1, depths[k]);
            return Err(Error::setting("formation.interfaces", cause));
        }
        let lists = [
            ("formation.resistivity", Some(&self.resistivities), (1e-3..=1e12, "1e-3 to 1e12 Ω m")),
            (
                "formation.vertical_resistivity",
                self.vertical.as_ref(),
                (1e-3..=1e12, "1e-3 to 1e12 Ω m"),
            ),
            ("formation.permittivity", self.permittivities.as_ref(), (1.0..=1e6, "1 to 1e6")),
        ];
        for (key, list, (range, allowed)) in
            lists.into_iter().filter_map(|(key, list, range)| Some((key, list?, range)))
        {
            Error::require(key, list.len() == layers, || {
                format!(
                    "has {} values, but {} interfaces make {layers} layers",
                    list.len(),
                    layers - 1
                )
            })?;
            for &value in list {
                Error::check_positive(key, value)?;
                Error::require(key, range.contains(&value), || {
                    format!("must be {allowed}, not {value}")
                })?;
            }
        }
        let least = 1.5 * self.outermost();
        self.wall_radius.map_or(Ok(()), |wall| {
            Error::require(
                "formation.wall_radius",
                (least..=1e3 * self.span()).contains(&wall),
                || {
                    format!(
                        "must be at least {least:.3} m, and at most 1000 tool lengths, not {wall}"
                    )
                },
            )
        })
    }

    fn check_recess(&self) -> Result<()> {
        let Some([floor, length]) = self.recess else {
            return Error::require("shield", self.shield.is_none(), || {
                "needs a recess to lie in".into()
            });
        };
        let mandrel = self
            .mandrel
            .ok_or_else(|| Error::setting("recess", "needs a mandrel to be cut into"))?;
        check_size("recess.radius", floor)?;
        check_size("recess.length", length)?;
        Error::require("recess.radius", floor < 0.999 * mandrel, || {
            format!("the floor at {floor} is not inside the mandrel of radius {mandrel}")
        })?;
        let mut top = floor;
        if let Some([thickness, permeability]) = self.shield {
            top += thickness;
            Error::require(
                "shield.thickness",
                thickness == 0.0 || (thickness >= 1e-4 * floor && top < mandrel),
                || {
                    format!(
                        "must be 0, or from {:.1e} to the groove's depth of {:.4} m, not {thickness}",
                        1e-4 * floor,
                        mandrel - floor
                    )
                },
            )?;
            Error::require("shield.permeability", (1e-3..=1e6).contains(&permeability), || {
                format!("must be 1e-3 to 1e6, not {permeability}")
            })?;
        }
        let radius = self.antenna.radius;
        Error::require("antenna.radius", radius > 1.001 * top && radius <= mandrel, || {
            let place = if radius > mandrel {
                "outside its groove"
            } else if radius > floor && top > floor {
                "inside the shield"
            } else {
                "under the groove's floor"
            };
            format!("{radius} lies {place}; it must be above {top:.4} and at most {mandrel}")
        })?;
        Error::require("antenna.length", self.antenna.length() < 0.999 * length, || {
            format!(
                "a saddle of {} m does not fit in a groove of {length} m",
                self.antenna.length()
            )
        })?;
        let mut places = [&self.transmitters[..], &self.receivers[..]].concat();
        places.sort_by(f64::total_cmp);
        if let Some(pair) = places.windows(2).find(|pair| pair[1] - pair[0] < 1.001 * length) {
            return Err(Error::setting(
                "recess.length",
                format!(
                    "grooves of {length} m overlap between the antennas at {} and {}",
                    pair[0], pair[1]
                ),
            ));
        }
        Error::require("method", self.method != Method::Tetrahedra, || {
            "tetrahedra take no recess; use \"3d\"".into()
        })
    }
}
