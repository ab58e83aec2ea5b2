//! The controller's page and its metrics. The page's files are fixed, and names reach it only as JSON.

use std::collections::HashMap;
use std::io;
use std::net::TcpListener;
use std::sync::{Arc, Mutex, PoisonError};

use cairn_model::Topology;
use cairn_web::Response;
use cairn_web::map::{HEAT, draw};
use percent_encoding::percent_decode_str;
use serde::Serialize;

use crate::placement::{Found, ObjectView};
use crate::{View, Window, metrics};

const SCRIPT: &str = "text/javascript";
const FILES: [(&str, &str, &str); 6] = [
    ("/", "text/html; charset=utf-8", include_str!("index.html")),
    ("/page.js", SCRIPT, include_str!("live.js")),
    ("/map.js", SCRIPT, include_str!("map.js")),
    ("/table.js", SCRIPT, include_str!("table.js")),
    ("/text.js", SCRIPT, include_str!("text.js")),
    ("/icon.svg", "image/svg+xml", include_str!("icon.svg")),
];
/// The objects that a query finds, unless it asks for more.
const USUAL_COUNT: usize = 500;

#[derive(Serialize)]
struct State<'a> {
    #[serde(flatten)]
    view: &'a View,
    /// Since the view was made.
    age_s: f64,
    places: &'a [[f64; 2]],
    colours: &'a [&'a str],
    /// These two answer a query.
    #[serde(skip_serializing_if = "Option::is_none")]
    found: Option<Found<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    object: Option<&'a ObjectView>,
}

/// The last map that was laid out, which takes a large one most of a second.
type Drawing = Option<(Arc<Topology>, Vec<[f64; 2]>)>;

/// Serves what `window` shows from now on, in threads of its own: the page at `/`, its figures at
/// `/state.json`, and `/metrics` for Prometheus.
pub fn serve_page(listener: TcpListener, window: Window) -> io::Result<()> {
    let drawing = Mutex::new(None);
    cairn_web::serve_queries(listener, move |path, query| match path {
        "/state.json" => {
            Some(state(&window, query, &mut drawing.lock().unwrap_or_else(PoisonError::into_inner)))
        }
        "/metrics" => Some(Response::metrics(metrics::page(window.view().as_deref()))),
        "/page.css" => {
            Some(Response::new("text/css", [cairn_web::STYLE, include_str!("live.css")].concat()))
        }
        _ => FILES.iter().find(|it| it.0 == path).map(|it| Response::new(it.1, it.2)),
    })
}

fn state(window: &Window, query: &str, drawing: &mut Drawing) -> Response {
    let Some(view) = window.view() else {
        return Response::unavailable("the controller is waiting for its router");
    };
    drawing.take_if(|it| !Arc::ptr_eq(&it.0, &view.topology));
    let (_, places) =
        drawing.get_or_insert_with(|| (view.topology.clone(), draw(&view.topology).0));
    let decoded =
        |text: &str| percent_decode_str(&text.replace('+', " ")).decode_utf8_lossy().into_owned();
    let pairs = query.split('&').filter_map(|pair| pair.split_once('='));
    let query = HashMap::<_, _>::from_iter(pairs.map(|(key, value)| (key, decoded(value))));
    let (get, placement) = (|key| query.get(key).map(String::as_str), &view.placement);
    let is_query = ["router", "search", "order", "count"].into_iter().any(|key| get(key).is_some());
    let found = is_query.then(|| {
        let place = |name| view.routers.iter().position(|it| it.name == name).unwrap_or(usize::MAX);
        let count = get("count").and_then(|it| it.parse().ok()).unwrap_or(USUAL_COUNT);
        let [text, order] = ["search", "order"].map(|key| get(key).unwrap_or_default());
        placement.find(get("router").map(place), text, order, count)
    });
    // The most wanted objects take most of the bytes, and a query has no use for them.
    let bare = is_query.then(|| View { placement: Arc::default(), ..View::clone(&view) });
    let state = State {
        view: bare.as_ref().unwrap_or(&view),
        age_s: view.made.elapsed().as_secs_f64(),
        places,
        colours: &HEAT,
        found,
        object: get("object").and_then(|name| placement.get(name)),
    };
    match serde_json::to_vec(&state) {
        Ok(body) => Response::new("application/json", body),
        Err(error) => Response::unavailable(&error.to_string()),
    }
}
