use super::*;
use crate::base::random::Purpose;
use crate::kernel::{distance_squared, norm_squared};
use crate::testing::seeded;
use proptest::collection::vec;
use proptest::prelude::*;

const CODECS: [Codec; 8] = [
    Codec::F32,
    Codec::TopK(3),
    Codec::Sparsify(3),
    Codec::Qsgd(2),
    Codec::Uniform(2),
    Codec::Pieces(3),
    Codec::Clusters(4),
    Codec::Bloom(4),
];

fn encoded(codec: Codec, vector: &[f64], seed: u64) -> Message {
    let mut message = Message::default();
    codec.encode(vector, &mut Random::new(seed, Purpose::Codec), &mut Workspace::default(), &mut message);
    message
}

fn payload(message: &Message) -> Vec<u8> {
    let mut bytes = Vec::new();
    message.write_payload(&mut bytes);
    bytes
}

/// What a receiver makes of the bytes, which must be what the sender makes of its message.
fn received(message: &Message, dimension: usize) -> Vec<f64> {
    let (mut arrived, mut theirs, mut mine) = (Message::default(), vec![0.0; dimension], vec![0.0; dimension]);
    assert_eq!(payload(message).len(), message.payload_bytes());
    assert!(arrived.read_payload(message.format(), &payload(message), dimension));
    arrived.add_to(&mut theirs, 1.0);
    message.add_to(&mut mine, 1.0);
    assert_eq!(theirs, mine);
    theirs
}

fn vectors() -> impl Strategy<Value = Vec<f64>> {
    vec(prop_oneof![Just(0.0), -5.0..5.0], 1..300)
}

fn single(value: f64) -> f64 {
    f64::from(value as f32)
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn exact_and_rounded_vectors_come_back(vector in vectors()) {
        let (mut message, rounded) = (Message::default(), vector.iter().copied().map(single).collect::<Vec<_>>());
        for exact in [&vector, &rounded] {
            message.set_exact(exact);
            prop_assert!(message.payload_bytes() <= 8 * vector.len());
            prop_assert_eq!(&received(&message, vector.len()), exact);
        }
        message.set_sparse(vector.iter().copied().enumerate());
        prop_assert_eq!(&received(&message, vector.len()), &rounded);
        prop_assert_eq!(&received(&encoded(Codec::F32, &vector, 0), vector.len()), &rounded);
    }

    #[test]
    fn top_k_keeps_the_largest(vector in vectors(), k in 1usize..20) {
        let mut sizes: Vec<f64> = vector.iter().map(|value| value.abs()).collect();
        sizes.sort_by(|a, b| b.total_cmp(a));
        let least = sizes[k.min(sizes.len()) - 1];
        let expected: Vec<f64> = vector.iter().map(|&value| if value.abs() >= least { single(value) } else { 0.0 }).collect();
        prop_assert_eq!(received(&encoded(Codec::TopK(k), &vector, 0), vector.len()), expected);
    }

    #[test]
    fn vectors_of_a_codecs_own_shape_come_back(length in 1usize..200, rest in 0usize..50, high in 1.0f64..9.0) {
        let prefix: Vec<f64> = (0..length + rest).map(|index| if index < length { single(high) } else { 0.0 }).collect();
        let three_values: Vec<f64> = (0..length + 2).map(|index| single(high * (index * index % 5 % 3) as f64)).collect();
        for (codec, vector) in [(Codec::Pieces(1), prefix), (Codec::Clusters(3), three_values)] {
            prop_assert_eq!(received(&encoded(codec, &vector, 0), vector.len()), vector);
        }
    }

    #[test]
    fn biased_codecs_never_add_error(vector in vectors(), seed: u64) {
        for codec in CODECS.into_iter().filter(|codec| codec.variance(1).is_none()) {
            let error = distance_squared(&received(&encoded(codec, &vector, seed), vector.len()), &vector);
            prop_assert!(error <= norm_squared(&vector) * (1.0 + 1e-6), "{}", codec);
        }
    }

    #[test]
    fn damaged_bytes_are_refused_or_harmless(vector in vectors(), noise in vec(any::<u8>(), 0..60), cut: prop::sample::Index) {
        for codec in CODECS {
            let message = encoded(codec, &vector, 1);
            let (bytes, mut arrived) = (payload(&message), Message::default());
            // A list of runs that is cut between two runs is a shorter list; any other cut shows.
            let is_list = matches!(message.format(), Format::SparseSingle | Format::Pieces);
            if !bytes.is_empty() {
                let kept = if is_list { bytes.len() - 1 } else { cut.index(bytes.len()) };
                prop_assert!(!arrived.read_payload(message.format(), &bytes[..kept], vector.len()), "{}", codec);
            }
            if arrived.read_payload(message.format(), &noise, vector.len()) {
                prop_assert!(received(&arrived, vector.len()).iter().all(|value| value.is_finite()));
            }
        }
    }
}

#[test]
fn unbiased_codecs_are_unbiased() {
    let (vector, draws) = ([0.9, -2.0, 0.0, 0.05, 1.3, -0.4, 3.0], 20_000);
    for codec in CODECS.into_iter().filter(|codec| codec.variance(1).is_some()) {
        let (mut mean, mut error) = ([0.0; 7], 0.0);
        for seed in 0..draws {
            let drawn = received(&encoded(codec, &vector, seed), 7);
            crate::kernel::add_scaled(&mut mean, 1.0 / draws as f64, &drawn);
            error += distance_squared(&drawn, &vector) / draws as f64;
        }
        // The mean's expected squared error is that of one draw over the number of draws.
        assert!(distance_squared(&mean, &vector) < 5.0 * error / draws as f64, "{codec}: {mean:?}");
        assert!(error > 0.0 && error <= codec.variance(7).unwrap() * norm_squared(&vector), "{codec}");
    }
}

#[test]
fn values_that_are_not_finite_are_not_sound() {
    for codec in CODECS {
        assert!(!encoded(codec, &[1.0, f64::INFINITY, 2.0], 0).is_sound(3), "{codec}");
    }
    assert!(!Message::default().read_payload(Format::Double, &f64::NAN.to_le_bytes(), 1));
}
