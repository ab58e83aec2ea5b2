//! A router's config. Reading one looks up the host names in it, so `scripts/fuzz` gives the fuzzer
//! no network, and the seeds have only addresses.

use std::sync::LazyLock;

use cairn_config::Config;
use cairn_engine::EngineConfig;

use crate::support::{accepted, folder, leads_out, leaves, read};

const FULL: &str = "name = 'a'
workers.cpus = [0]
store = { capacity = 9, max_capacity = 99, max_bytes = 1048576, strategy = 'nbsc:radius=2' }
forwarding = { regions = ['/here'], max_pending = 1000, detour_timeout_ms = 50 }
listen = { udp = ['127.0.0.1:1'], tcp = ['[::1]:2'], ethernet = ['eth1'], allow = ['192.0.2.0/24'], multicast = ['e*', '!10.0.0.0/8'], multicast_groups = ['[ff02::1]:9'], memif = 'm' }
readvertise = { keys = ['a.key'], nlsr = true, refresh_s = 9 }
xdp = { mode = 'generic', frames = 1024, busy_poll = true }
log = { format = 'json', level = 'debug' }
metrics = { listen = '127.0.0.1:9636' }
management = { users = [0], keys = ['c.cert'], trust_anchors = ['c.cert'] }
control = { anchor = 'c.cert', key = 'a.key', period_s = 5, hello_ms = 100 }
greedy = { trust_anchors = ['c.cert'], lifetime_s = 9, max_names = 9 }
demand = { half_life_s = 60, threshold = 2, objects = 1024 }
fill = { rate = 100, refresh_s = 60, trust_anchors = ['c.cert'] }
object = [{ prefix = '/film', components = 2 }, { prefix = '/chat', ignore = true }]
[[face]]
name = 'b'
uri = 'ether://[02:00:00:00:00:01]'
interface = 'eth1'
vlan = 7
mtu = 1400
peer = true
cost = 2
delay_ms = 5
loss = 0.1
[[route]]
prefix = '/film'
face = 'b'
capture = true";

static FILES: LazyLock<[Vec<u8>; 2]> = LazyLock::new(|| {
    ["controller.cert", "a.key"].map(|it| read(&format!("tests/fixtures/keys/{it}")))
});

pub fn run(bytes: &[u8]) -> Option<()> {
    let map = b"source,target\na,b";
    let folder = folder([("c.cert", &FILES[0][..]), ("a.key", &FILES[1]), ("m.csv", map)]);
    let text = str::from_utf8(bytes).ok()?;
    // A trust schema names files of its own, and has its own target.
    let is_schema = |key: &str| key.ends_with("_security") || key.ends_with("_validation");
    (!leaves(text).iter().any(|it| is_schema(&it.0) || leads_out(&it.1, folder.path())))
        .then_some(())?;
    let config = accepted(Config::from_text(&folder.path().join("router.toml"), text))?;
    let engine = config.engine(1);
    assert!((1..=cairn_steer::MAX_WORKERS).contains(&engine.steering.workers));
    assert!(engine.store_capacity.max(engine.pending_capacity) <= EngineConfig::MAX_CAPACITY);
    assert!(config.routes.iter().all(|it| config.faces_by_id().any(|face| face.0 == it.hop.face)));
    _ = (config.warnings().count(), config.members(), engine.digest_bytes());
    Some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let cpu = format!("[{}]", cairn_config::allowed_cpus()[0]);
    let embedded = "name = 'a'\ngreedy = { map = 'm.csv', scheme = 'hyperbolic', trees = 2 }\n\
        face = [{ name = 'b', uri = 'udp6://[fe80::1%lo]:7', peer = true, routers = ['b'] }]";
    vec![read("examples/router.toml"), FULL.replacen("[0]", &cpu, 1).into(), embedded.into()]
}
