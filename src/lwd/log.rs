//! Measurements, and their files.

use std::path::Path;

use num_complex::Complex64;

use super::Method;
use crate::error::Result;
use crate::io::atomic;

/// What LAS writes for a value that does not exist.
const NULL: f64 = -999.25;

/// The measurements at one position.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Station {
    /// The vertical depth of the tool's origin.
    pub depth: f64,
    /// The formation's own resistivity along the bedding, midway between the receivers.
    pub resistivity: f64,
    /// For each frequency, one for each transmitter.
    pub channels: Vec<Channel>,
}

/// What one transmitter makes the receivers read at one frequency.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Channel {
    /// In hertz.
    pub frequency: f64,
    /// The transmitter's place along the tool.
    pub transmitter: f64,
    /// How it was solved.
    pub method: Method,
    /// The open-circuit voltage ∮ E·dl of each receiver.
    pub voltages: Vec<Complex64>,
    /// For each two receivers that follow each other in the list.
    pub pairs: Vec<Pair>,
    /// The unknowns of the last mesh; 0 in closed form.
    pub unknowns: usize,
    /// The iterations on that mesh.
    pub iterations: usize,
    /// The share by which the last refinement changed the ratios of the voltages, and what thin beds may add.
    pub change: f64,
    /// Whether that met the accuracy before the limit on the unknowns did.
    pub is_accurate: bool,
}

/// The reading of two receivers.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Pair {
    /// The index of the nearer receiver, and of the farther.
    pub receivers: [usize; 2],
    /// 20 log₁₀ |V_near/V_far|, geometric spreading included.
    pub attenuation_db: f64,
    /// arg(V_far/V_near); a lag is positive.
    pub phase_deg: f64,
    /// An estimate of the attenuation's error: what the last refinement changed, at the most.
    pub attenuation_error_db: f64,
    /// The same for the phase difference.
    pub phase_error_deg: f64,
    /// The resistivity of the uniform formation with this attenuation, if there is exactly one.
    pub attenuation_resistivity: Option<f64>,
    /// The same for the phase difference.
    pub phase_resistivity: Option<f64>,
}

/// Measurements of one tool along a well.
#[derive(Clone, Debug)]
pub struct Log {
    curves: Vec<Curve>,
}

#[derive(Clone, Debug)]
struct Curve {
    mnemonic: String,
    unit: &'static str,
    description: String,
    values: Vec<Option<f64>>,
    /// Their estimated errors, if they have any.
    errors: Vec<f64>,
}

fn curves(station: &Station) -> Vec<Curve> {
    let curve = |mnemonic: String, unit, description: String, value| Curve {
        mnemonic,
        unit,
        description,
        values: vec![value],
        errors: Vec::new(),
    };
    let mut curves = vec![
        curve(
            "DEPT".into(),
            "M",
            "vertical depth of the tool's origin".into(),
            Some(station.depth),
        ),
        curve(
            "RH".into(),
            "OHMM",
            "formation resistivity at the receivers".into(),
            Some(station.resistivity),
        ),
    ];
    for (c, channel) in (1..).zip(&station.channels) {
        let source =
            format!("{} kHz, transmitter at {} m", channel.frequency / 1e3, channel.transmitter);
        for (p, pair) in (1..).zip(&channel.pairs) {
            let parts = [
                (
                    "AT",
                    "DB",
                    "attenuation",
                    Some(pair.attenuation_db),
                    Some(pair.attenuation_error_db),
                ),
                ("PD", "DEG", "phase difference", Some(pair.phase_deg), Some(pair.phase_error_deg)),
                ("RAT", "OHMM", "attenuation resistivity", pair.attenuation_resistivity, None),
                ("RPD", "OHMM", "phase resistivity", pair.phase_resistivity, None),
            ];
            let of = format!("{source}, receivers {p} and {}", p + 1);
            curves.extend(parts.map(|(name, unit, what, value, error)| Curve {
                errors: Vec::from_iter(error),
                ..curve(format!("{name}{c}_{p}"), unit, format!("{what}, {of}"), value)
            }));
        }
        for (r, voltage) in (1..).zip(&channel.voltages) {
            for (name, part, value) in
                [("VRE", "real", voltage.re), ("VIM", "imaginary", voltage.im)]
            {
                curves.push(curve(
                    format!("{name}{c}_{r}"),
                    "V",
                    format!("{part} voltage, {source}, receiver {r}"),
                    Some(value),
                ));
            }
        }
    }
    curves
}

/// The depths as LAS has them, in whole units of their last decimal. The header must agree exactly
/// with what is written below it.
struct Index {
    decimals: i32,
    ticks: Vec<f64>,
}

impl Index {
    fn new(depths: &[f64]) -> Self {
        let scaled = |decimals| depths.iter().map(move |depth| depth * 10f64.powi(decimals));
        let is_enough = |&decimals: &i32| scaled(decimals).all(|x| (x - x.round()).abs() < 1e-3);
        let decimals = (6..9).find(is_enough).unwrap_or(9);
        Self { decimals, ticks: scaled(decimals).map(f64::round).collect() }
    }

    /// 0 unless all steps are the same.
    fn step(&self) -> f64 {
        let mut steps = self.ticks.windows(2).map(|pair| pair[1] - pair[0]);
        steps.next().filter(|&first| steps.all(|step| step == first)).unwrap_or(0.0)
    }

    fn show(&self, ticks: f64) -> String {
        format!("{:.*}", self.decimals as usize, ticks / 10f64.powi(self.decimals))
    }
}

/// About seven digits or more, in the only notation that LAS allows.
fn without_exponent(value: Option<f64>) -> String {
    let value = value.filter(|value| value.is_finite()).unwrap_or(NULL);
    let decimals = if value == 0.0 { 6.0 } else { (6.0 - value.abs().log10()).clamp(6.0, 24.0) };
    format!("{value:14.*}", decimals as usize)
}

impl Log {
    /// A log of these stations, which one logger took.
    pub fn new(stations: impl AsRef<[Station]>) -> Self {
        let join = |mut all: Vec<Curve>, more: Vec<Curve>| {
            all.iter_mut().zip(more).for_each(|(curve, more)| {
                curve.values.extend(more.values);
                curve.errors.extend(more.errors);
            });
            all
        };
        Self { curves: stations.as_ref().iter().map(curves).reduce(join).unwrap_or_default() }
    }

    fn depths(&self) -> Vec<f64> {
        self.curves
            .iter()
            .take(1)
            .flat_map(|curve| curve.values.iter().flatten().copied())
            .collect()
    }

    /// The values of each row.
    fn rows(&self) -> impl Iterator<Item = impl Iterator<Item = Option<f64>>> {
        (0..self.depths().len()).map(|row| {
            self.curves.iter().map(move |curve| curve.values.get(row).copied().flatten())
        })
    }

    /// Writes a column for each curve, named as in the LAS file. A value that does not exist is empty.
    pub fn write_csv(&self, path: impl AsRef<Path>) -> Result<()> {
        let names: Vec<_> = self.curves.iter().map(|curve| curve.mnemonic.as_str()).collect();
        atomic::write(path.as_ref(), |out| {
            writeln!(out, "{}", names.join(","))?;
            let show =
                |value: Option<f64>| value.map_or(String::new(), |value| format!("{value:?}"));
            self.rows().try_for_each(|row| {
                writeln!(out, "{}", row.map(show).collect::<Vec<_>>().join(","))
            })
        })
    }

    /// Writes the Log ASCII Standard, version 2.0.
    pub fn write_las(&self, path: impl AsRef<Path>) -> Result<()> {
        let index = Index::new(&self.depths());
        atomic::write(path.as_ref(), |out| {
            let mut line = |text: &str| write!(out, "{text}\r\n");
            line("~Version")?;
            line("VERS. 2.0 : CWLS log ASCII standard")?;
            line("WRAP. NO : one line per depth")?;
            line("~Well")?;
            let [first, last] = [index.ticks.first(), index.ticks.last()]
                .map(|ticks| ticks.map_or(NULL.to_string(), |&ticks| index.show(ticks)));
            line(&format!("STRT.M {first} : first depth"))?;
            line(&format!("STOP.M {last} : last depth"))?;
            line(&format!("STEP.M {} : step", index.show(index.step())))?;
            line(&format!("NULL. {NULL} : null value"))?;
            line("WELL. simulated : well")?;
            line("SRVC. vcycle : service company")?;
            for (name, what) in [
                ("COMP", "company"),
                ("FLD", "field"),
                ("LOC", "location"),
                ("CTRY", "country"),
                ("DATE", "date"),
                ("UWI", "well identifier"),
            ] {
                line(&format!("{name}.  : {what}"))?;
            }
            line("~Curve")?;
            for Curve { mnemonic, unit, description, .. } in &self.curves {
                line(&format!("{mnemonic}.{unit}  : {description}"))?;
            }
            line("~ASCII")?;
            for (&ticks, row) in index.ticks.iter().zip(self.rows()) {
                let values: Vec<_> = row.skip(1).map(without_exponent).collect();
                line(&format!("{:>14} {}", index.show(ticks), values.join(" ")))?;
            }
            Ok(())
        })
    }

    /// Draws tracks of the resistivities, the attenuation and the phase difference, as PNG or SVG.
    #[cfg(feature = "plot")]
    pub fn plot(&self, path: impl AsRef<Path>) -> Result<()> {
        use crate::io::plot::{Layout, Panel, draw_panels};
        let tracks = [
            ("OHMM", "resistivity (Ω m)"),
            ("DB", "attenuation (dB)"),
            ("DEG", "phase difference (°)"),
        ];
        let panels = tracks.map(|(unit, title)| {
            let curves = self.curves.iter().filter(|curve| curve.unit == unit);
            let errors = curves.clone().map(|curve| curve.errors.clone()).collect();
            let series =
                curves.map(|curve| (curve.mnemonic.clone(), curve.values.clone())).collect();
            Panel { title, is_logarithmic: unit == "OHMM", series, errors }
        });
        draw_panels(path.as_ref(), ("depth (m)", &self.depths()), &panels, Layout::Tracks)
    }
}
