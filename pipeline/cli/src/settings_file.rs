//! `lockstep.toml`, which gives `validate` its paths and options when the command line has none.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use serde::Deserialize;

use crate::args::{Validate, percentage};
use crate::input::{read_text, shown};

const NAME: &str = "lockstep.toml";

/// Paths are taken from the file's folder.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SettingsFile {
    #[serde(default)]
    paths: Vec<PathBuf>,
    cflags: Option<String>,
    #[serde(default)]
    libraries: Vec<PathBuf>,
    #[serde(default)]
    assume: Vec<String>,
    waivers: Option<PathBuf>,
    require: Option<f64>,
}

/// Fills in what the command line leaves out. Without `--config`, the file is read only if no path is given.
pub fn apply(args: &mut Validate) -> Result<()> {
    let path = match &args.config {
        Some(path) => path.clone(),
        None if !args.paths.is_empty() => return Ok(()),
        None if Path::new(NAME).exists() => NAME.into(),
        None => bail!("name the paths to validate, or list them in {NAME}"),
    };
    let file = read(&path)?;
    let located = |given: PathBuf| path.with_file_name("").join(given);
    if args.paths.is_empty() {
        args.paths = file.paths.into_iter().map(located).collect();
    }
    if args.paths.is_empty() {
        bail!("{}: `paths` names nothing to validate", shown(&path));
    }
    args.cflags.splice(0..0, file.cflags);
    args.library.extend(file.libraries.into_iter().map(located));
    for name in file.assume {
        args.assume.push(name.parse().map_err(|why| anyhow!("{}: `assume`: {why}", shown(&path)))?);
    }
    args.waivers = args.waivers.take().or(file.waivers.map(located));
    // A run of some functions is no run of the whole, which the file's share is about.
    if args.require.is_none() && args.function.is_empty() && args.shard.count == 1 {
        let checked = file.require.map(|share| percentage(&share.to_string()).map_err(|why| anyhow!(why)));
        args.require = checked.transpose().with_context(|| format!("{}: `require`", shown(&path)))?;
    }
    Ok(())
}

fn read(path: &Path) -> Result<SettingsFile> {
    let text = read_text(path)?;
    toml::from_str(&text).map_err(|error| {
        let line =
            1 + text.as_bytes()[..error.span().map_or(0, |span| span.start)].iter().filter(|&&it| it == b'\n').count();
        anyhow!("{}:{line}: {}", shown(path), error.message())
    })
}
