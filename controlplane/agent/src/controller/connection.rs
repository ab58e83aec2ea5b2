use std::path::Path;

use anyhow::Context;
use cairn_exchange::{Port, controller_prefix};
use cairn_tables::FaceId;
use cairn_tools::App;
use cairn_wire::InterestBuilder;

/// The controller's face to its router.
pub(super) struct Connection(pub App);

impl Connection {
    pub fn open(socket: &Path) -> anyhow::Result<Self> {
        let mut app = App::connect(socket)?;
        let fix = "cannot become the controller; run it as the router's own user, or as root";
        app.register(controller_prefix().as_name()).context(fix)?;
        Ok(Self(app))
    }
}

impl Port for Connection {
    fn express(&mut self, interest: InterestBuilder<'_>, _: Option<FaceId>) {
        self.0.express(interest);
    }

    fn put(&mut self, data: &[u8]) {
        self.0.put(data);
    }
}
