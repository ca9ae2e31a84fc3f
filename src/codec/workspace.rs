/// Buffers that the encoders reuse.
#[derive(Default)]
pub(crate) struct Workspace {
    pub(super) numbers: Vec<f64>,
    pub(super) places: Vec<usize>,
    pub(super) entries: Vec<(usize, f64)>,
}
