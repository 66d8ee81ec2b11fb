//! Seeded randomness.

use rand::SeedableRng;

/// The random generator behind every seeded result. ChaCha's output is the same on every platform.
pub type Random = rand_chacha::ChaCha8Rng;

/// An independent generator for each `(seed, stream)`.
pub fn random(seed: u64, stream: u64) -> Random {
    let mut generator = Random::seed_from_u64(seed);
    generator.set_stream(stream);
    generator
}
