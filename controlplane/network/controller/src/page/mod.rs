//! The controller's page. Its files are fixed, and names reach it only as JSON.

use std::io;
use std::net::TcpListener;
use std::sync::{Arc, Mutex, PoisonError};

use cairn_model::Topology;
use cairn_web::Response;
use cairn_web::map::{HEAT, draw};
use serde::Serialize;

use crate::{View, Window};

const FILES: [(&str, &str, &str); 3] = [
    ("/", "text/html; charset=utf-8", include_str!("index.html")),
    ("/page.js", "text/javascript", include_str!("live.js")),
    ("/icon.svg", "image/svg+xml", include_str!("icon.svg")),
];

#[derive(Serialize)]
struct State<'a> {
    #[serde(flatten)]
    view: &'a View,
    places: &'a [[f64; 2]],
    colours: &'a [&'a str],
}

/// The last map that was laid out, which takes a large one most of a second.
type Drawing = Option<(Arc<Topology>, Vec<[f64; 2]>)>;

/// Serves what `window` shows from now on, in threads of its own.
pub fn serve_page(listener: TcpListener, window: Window) -> io::Result<()> {
    let drawing = Mutex::new(None);
    cairn_web::serve(listener, move |path| match path {
        "/state.json" => {
            Some(state(&window, &mut drawing.lock().unwrap_or_else(PoisonError::into_inner)))
        }
        "/page.css" => {
            Some(Response::new("text/css", [cairn_web::STYLE, include_str!("live.css")].concat()))
        }
        _ => FILES.iter().find(|it| it.0 == path).map(|it| Response::new(it.1, it.2)),
    })
}

fn state(window: &Window, drawing: &mut Drawing) -> Response {
    let Some(view) = window.view() else {
        return Response::unavailable("the controller is waiting for its router");
    };
    drawing.take_if(|it| !Arc::ptr_eq(&it.0, &view.topology));
    let (_, places) =
        drawing.get_or_insert_with(|| (view.topology.clone(), draw(&view.topology).0));
    match serde_json::to_vec(&State { view: &view, places, colours: &HEAT }) {
        Ok(body) => Response::new("application/json", body),
        Err(error) => Response::unavailable(&error.to_string()),
    }
}
