//! What a lab needs to know beside its scenario.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use cairn_admin::Coefficients;
use cairn_engine::Caching;
use cairn_input::{InputError, TomlFile};
use cairn_model::{EmbeddingConfig, RouterId};
use cairn_plan::Algorithm;
use cairn_wire::NameBuf;
use toml::{Table, Value};

use super::Route;

/// Who finds the routes and makes the plans.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Control {
    /// The lab sets the routes, and nobody plans.
    #[default]
    Static,
    /// The routers have keys, and obey a controller whenever one runs.
    Controller,
    /// The routers run this among themselves.
    Talks(Algorithm),
}

/// How the routers are set up.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Setup {
    /// What they do with the room that no plan takes.
    pub caching: Caching,
    /// See [`Control`].
    pub control: Control,
    /// Config text for every router. Its keys replace the lab's, and its lists of tables add to
    /// them.
    pub config: String,
    /// The same for single routers, on top of that.
    pub configs: BTreeMap<RouterId, String>,
    /// The routes between routers, in place of the scenario's or those of least cost.
    pub routes: Option<Vec<Route>>,
    /// Further prefixes to route, each towards a router where a program will serve it.
    pub prefixes: Vec<(NameBuf, RouterId)>,
    /// How often routers take their demand afresh, unless a controller says otherwise.
    pub period: Option<Duration>,
    /// After which a request counts half, if not after one period.
    pub half_life: Option<Duration>,
    /// Who picks them, under a coded plan.
    pub coefficients: Coefficients,
    /// Whether routers without link state get the map to embed. Clients then answer the flat names
    /// that their routers host.
    pub coordinates: bool,
    /// How the map is embedded, if not as the scenario says.
    pub recipe: Option<EmbeddingConfig>,
    /// Where the files go, if not into a temporary folder. It must exist.
    pub folder: Option<PathBuf>,
    /// What `config` was read from.
    pub(super) config_file: Option<PathBuf>,
}

impl Setup {
    /// Takes [`Self::config`] from a file. Paths in it are relative to that file.
    pub fn read_config(&mut self, path: &Path) -> Result<(), InputError> {
        let (file, fail) = (TomlFile::read(path)?, |why: String| InputError::new(path, None, why));
        let mut keys: Table = file.parse()?;
        if let Some(key) =
            ["name", "socket", "run_dir", "state_dir"].iter().find(|it| keys.contains_key(**it))
        {
            return Err(fail(format!("a lab chooses each router's `{key}`; remove that key")));
        }
        for (table, key) in [
            ("fill", "trust_anchors"),
            ("greedy", "trust_anchors"),
            ("management", "trust_anchors"),
            ("management", "keys"),
        ] {
            let paths = keys.get_mut(table).and_then(|it| it.get_mut(key)?.as_array_mut());
            for value in paths.into_iter().flatten() {
                let Value::String(named) = value else { continue };
                let whole = std::path::absolute(file.resolve(Path::new(named)));
                *named = whole.map_err(|why| fail(why.to_string()))?.to_string_lossy().into();
            }
        }
        (self.config, self.config_file) = (keys.to_string(), Some(path.into()));
        Ok(())
    }
}
