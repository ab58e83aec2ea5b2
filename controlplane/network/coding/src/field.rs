//! GF(2^8) with the polynomial of AES.
//!
//! The `rlnc` crate draws its own coefficients and takes only pieces of one length, and a plan
//! needs to choose them and to combine packets of any length.

const POWERS: [u8; 255] = {
    let (mut powers, mut at) = ([1; 255], 1);
    while at < 255 {
        // Times 3, which generates the field.
        let last = powers[at - 1];
        powers[at] = last ^ (last << 1) ^ ((last >> 7) * 0x1b);
        at += 1;
    }
    powers
};

const LOGARITHMS: [u8; 256] = {
    let (mut logarithms, mut at) = ([0; 256], 0);
    while at < 255 {
        logarithms[POWERS[at] as usize] = at as u8;
        at += 1;
    }
    logarithms
};

/// For each factor, its products with every lower half of a byte, and with every upper half.
static HALVES: [[[u8; 16]; 2]; 256] = {
    let (mut halves, mut at) = ([[[0; 16]; 2]; 256], 0);
    while at < 256 * 16 {
        let (factor, half) = (at / 16, at % 16);
        halves[factor][0][half] = multiply(factor as u8, half as u8);
        halves[factor][1][half] = multiply(factor as u8, (half as u8) << 4);
        at += 1;
    }
    halves
};

const fn multiply(a: u8, b: u8) -> u8 {
    if a == 0 || b == 0 {
        return 0;
    }
    POWERS[(LOGARITHMS[a as usize] as usize + LOGARITHMS[b as usize] as usize) % 255]
}

/// Of anything but zero.
pub(crate) fn inverse(a: u8) -> u8 {
    POWERS[(255 - usize::from(LOGARITHMS[usize::from(a)])) % 255]
}

/// Adds `factor` times `other` to `sum`. The shorter of the two counts as padded with zeros.
pub(crate) fn add_multiple(sum: &mut Vec<u8>, factor: u8, other: &[u8]) {
    if factor == 0 {
        return;
    }
    sum.resize(sum.len().max(other.len()), 0);
    let [low, high] = &HALVES[usize::from(factor)];
    let done = add_blocks(sum, [low, high], other);
    for (sum, &byte) in sum[done..].iter_mut().zip(&other[done..]) {
        *sum ^= low[usize::from(byte & 15)] ^ high[usize::from(byte >> 4)];
    }
}

/// Does as many bytes as the processor can do 32 at a time, and returns how many.
#[cfg(target_arch = "x86_64")]
fn add_blocks(sum: &mut [u8], halves: [&[u8; 16]; 2], other: &[u8]) -> usize {
    use pulp::cast;
    let Some(simd) = pulp::x86::V3::try_new() else { return 0 };
    let (avx, blocks) = (simd.avx2, other.as_chunks::<32>().0);
    simd.vectorize(
        #[inline(always)]
        || {
            let ([low, high], mask) = (halves.map(|&it| cast([it; 2])), cast([15_u8; 32]));
            for (sum, &block) in sum.as_chunks_mut::<32>().0.iter_mut().zip(blocks) {
                let upper = avx._mm256_srli_epi64::<4>(cast(block));
                let low = avx._mm256_shuffle_epi8(low, avx._mm256_and_si256(cast(block), mask));
                let high = avx._mm256_shuffle_epi8(high, avx._mm256_and_si256(upper, mask));
                *sum = cast(avx._mm256_xor_si256(cast(*sum), avx._mm256_xor_si256(low, high)));
            }
        },
    );
    blocks.len() * 32
}

#[cfg(not(target_arch = "x86_64"))]
fn add_blocks(_: &mut [u8], _: [&[u8; 16]; 2], _: &[u8]) -> usize {
    0
}

#[cfg(test)]
mod tests {
    use super::*;

    fn by_shifting(a: u8, b: u8) -> u8 {
        let doubled = |it: &u8| Some(it << 1 ^ if *it > 127 { 0x1b } else { 0 });
        let multiples = std::iter::successors(Some(a), doubled).zip(0..8);
        multiples.filter(|(_, bit)| b >> bit & 1 == 1).fold(0, |sum, (it, _)| sum ^ it)
    }

    #[test]
    fn every_product_is_that_of_long_multiplication() {
        assert_eq!(by_shifting(0x57, 0x83), 0xc1, "the example in FIPS 197");
        let bytes = Vec::from_iter((0..=255).chain(200..211));
        for factor in 1..=255 {
            let mut sum = vec![7; 100];
            add_multiple(&mut sum, factor, &bytes);
            let before = |at| if at < 100 { 7 } else { 0 };
            let expected = (0..).zip(&bytes).map(|(at, &it)| before(at) ^ by_shifting(factor, it));
            assert_eq!(sum, Vec::from_iter(expected));
            assert_eq!(by_shifting(factor, inverse(factor)), 1);
        }
    }
}
