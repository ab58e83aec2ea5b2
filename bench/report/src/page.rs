//! What every page has.

use maud::{DOCTYPE, Markup, PreEscaped, html};

pub(crate) fn page(title: &str, body: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                link rel="icon" href="data:,";
                title { (title) }
                style { (PreEscaped(cairn_web::STYLE)) }
            }
            body {
                h1 { (title) }
                (body)
                script { (PreEscaped(include_str!("map.js"))) }
            }
        }
    };
    page.into_string()
}
