//! `vcycle lwd`: from a tool and a formation to a log.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use crate::case::{LwdCase, write_text};
use crate::lwd::{Channel, Log, Pair, Station};
use serde_json::{Value, json};

use super::files::{self, Files};
use super::host::{Host, Kept, Outcome};

#[allow(missing_docs)]
#[derive(clap::Args, Default)]
pub struct LogFiles {
    /// Write the log, anew after each position; may be repeated
    #[arg(long, value_name = "FILE.las|csv|json")]
    pub output: Vec<PathBuf>,
    /// Draw the log's tracks
    #[arg(long, value_name = "FILE.png|svg")]
    pub plot: Option<PathBuf>,
    /// Write E and B near the tool, at the first position
    #[arg(long, value_name = "FILE.vtu")]
    pub fields: Option<PathBuf>,
    /// The number of threads [default: all cores]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
}

/// Takes the log.
pub fn log(case: &LwdCase, arguments: &LogFiles, host: &Arc<dyn Host>) -> Outcome {
    let (begun, file) = (Instant::now(), case.source.path());
    Files::reading(&[file])
        .writing(&arguments.output, &["las", "csv", "json"])?
        .writing(&arguments.plot, &["png", "svg"])?
        .writing(&arguments.fields, &["vtu"])?;
    let located = |error| case.source.located(error);
    let (mut logger, pool) =
        (case.tool.clone().build().map_err(located)?, files::pool(arguments.threads)?);

    let (mut stations, mut warnings) = (Vec::new(), Vec::new());
    for (index, &depth) in case.positions.iter().enumerate() {
        host.go_on()?;
        host.show(format!("position {} of {}, at {depth} m", index + 1, case.positions.len()));
        let station = pool.install(|| match arguments.fields.as_ref().filter(|_| index == 0) {
            Some(path) => logger.measure_with_fields(depth, path),
            None => logger.measure(depth),
        });
        let station = station.map_err(located)?;
        if let Some(Channel { change, unknowns, .. }) =
            station.channels.iter().find(|channel| !channel.is_accurate)
        {
            let warning = format!(
                "at {depth} m the readings are still uncertain by {change:.1e} at {unknowns} unknowns; raise max_unknowns, or accept that error"
            );
            host.warn_all(file, &[warning], &mut warnings);
        }
        stations.push(station);
        let is_due = |target: &&PathBuf| files::is_due(target, index + 1, case.positions.len());
        arguments
            .output
            .iter()
            .filter(is_due)
            .try_for_each(|target| write_log(target, &stations))?;
        if let Some(target) = arguments.plot.as_ref().filter(is_due) {
            Log::new(&stations).plot(target)?;
        }
    }
    let mut json = as_json(&stations);
    (json["seconds"], json["warnings"]) =
        (json!({ "total": begun.elapsed().as_secs_f64() }), warnings.into());
    host.print(&json, &as_text(&stations)?)?;
    host.keep(Kept::Log(stations));
    Ok(())
}

/// Writes LAS, CSV or JSON, by the extension.
pub fn write_log(target: &Path, stations: &[Station]) -> crate::Result<()> {
    match target.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
        Some("las") => Log::new(stations).write_las(target),
        Some("csv") => Log::new(stations).write_csv(target),
        _ => write_text(target, &format!("{:#}\n", as_json(stations))),
    }
}

/// A position and a channel each repeat the fields of their first part, which is often the only one.
fn as_json(stations: &[Station]) -> Value {
    let joined = |mut own: Value, name: &str, parts: Vec<Value>| {
        let first = parts.first().and_then(Value::as_object).into_iter().flatten();
        first.filter(|(key, _)| *key != "pairs").for_each(|(key, value)| own[key] = value.clone());
        own[name] = parts.into();
        own
    };
    let pair = |pair: &Pair| {
        json!({
            "attenuation_db": pair.attenuation_db, "phase_deg": pair.phase_deg,
        "attenuation_error_db": pair.attenuation_error_db, "phase_error_deg": pair.phase_error_deg,
            "attenuation_resistivity": pair.attenuation_resistivity, "phase_resistivity": pair.phase_resistivity,
        })
    };
    let channel = |channel: &Channel| {
        let Channel { frequency, transmitter, unknowns, iterations, change, .. } = channel;
        let voltages: Vec<_> = channel.voltages.iter().map(|v| [v.re, v.im]).collect();
        let own = json!({
            "frequency": frequency, "transmitter": transmitter, "attenuation_db": null, "phase_deg": null,
            "voltages": voltages, "unknowns": unknowns, "iterations": iterations, "change": change, "method": channel.method.name(),
        });
        joined(own, "pairs", channel.pairs.iter().map(pair).collect())
    };
    let station = |station: &Station| {
        joined(
            json!({ "depth": station.depth }),
            "channels",
            station.channels.iter().map(channel).collect(),
        )
    };
    json!({ "log": stations.iter().map(station).collect::<Vec<_>>() })
}

fn as_text(stations: &[Station]) -> Result<String, std::fmt::Error> {
    let mut text = String::from(
        "   depth      kHz  source  pair  attenuation     phase   R_att (Ω m)  R_phase (Ω m)  unknowns     error  method\n",
    );
    for (station, channel) in
        stations.iter().flat_map(|station| station.channels.iter().map(move |c| (station, c)))
    {
        let start = format!(
            "{:>8} {:>8} {:>7}",
            station.depth,
            channel.frequency / 1e3,
            channel.transmitter
        );
        for (number, pair) in (1..).zip(&channel.pairs) {
            let shown = |rho: Option<f64>| rho.map_or("none".into(), |rho| format!("{rho:.3}"));
            let [first, second] = [pair.attenuation_resistivity, pair.phase_resistivity].map(shown);
            let Pair { attenuation_db, phase_deg, .. } = pair;
            writeln!(
                text,
                "{start} {number:>5} {attenuation_db:>9.3} dB {phase_deg:>8.3}° {first:>13} {second:>14} {:>9} {:>8.3}°  {}",
                channel.unknowns,
                pair.phase_error_deg,
                channel.method.name()
            )?;
        }
        if let [voltage] = channel.voltages[..] {
            writeln!(text, "{start}  one receiver: {voltage:.5e} V")?;
        }
    }
    Ok(text)
}
