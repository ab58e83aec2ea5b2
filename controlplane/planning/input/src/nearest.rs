//! Guesses what a mistyped word was meant to be.

/// Edit distance is quadratic, and nobody mistypes a longer word.
const LONGEST: usize = 256;

/// The known word most like `word`, if any is close enough to be what was meant.
///
/// Letter case is ignored, and the earliest wins a tie.
pub fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let length = word.chars().count();
    if length > LONGEST {
        return None;
    }
    let slips_allowed = length.div_ceil(3).max(1);
    known
        .into_iter()
        .filter(|candidate| candidate.len() <= 4 * LONGEST)
        .filter_map(|candidate| {
            let lower = candidate.to_lowercase();
            let slips = strsim::osa_distance(&word, &lower);
            let one_holds_the_other = length.min(lower.chars().count()) >= 3
                && (lower.contains(&word) || word.contains(&lower));
            (slips <= slips_allowed || one_holds_the_other).then_some((slips, candidate))
        })
        .min_by_key(|&(slips, _)| slips)
        .map(|(_, candidate)| candidate)
}

/// Says that `word` is no known `what`, and suggests the nearest one or lists the first few.
pub fn unknown<'a>(what: &str, word: &str, known: impl Iterator<Item = &'a str> + Clone) -> String {
    let some: Vec<_> = known.clone().take(20).collect();
    match nearest(word, known) {
        Some(meant) => format!("unknown {what} `{word}`; did you mean `{meant}`?"),
        None if some.is_empty() => format!("unknown {what} `{word}`; add it"),
        None => format!("unknown {what} `{word}`; use one of `{}`", some.join("`, `")),
    }
}
