//! Showing text that strangers wrote.

use std::borrow::Cow;

/// Control characters steer a terminal, and the others here end a line or reorder its neighbours.
fn acts(letter: char) -> bool {
    letter.is_control()
        || matches!(letter, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `text` as one line that a terminal shows and does not obey. What would act is written as in
/// JSON, so a line of JSON keeps its meaning.
pub fn as_text(text: &str) -> Cow<'_, str> {
    if !text.contains(acts) {
        return text.into();
    }
    let shown = |letter| match letter {
        '\n' | '\r' | '\t' => letter.escape_default().to_string(),
        _ if acts(letter) => format!("\\u{:04x}", u32::from(letter)),
        _ => letter.into(),
    };
    text.chars().map(shown).collect()
}
