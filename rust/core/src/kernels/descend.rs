//! Takes rows down a binary tree, with no branch on their values.

/// The rows that go down together. Derived: their nodes stay in registers.
pub const DESCENDING: usize = 8;

/// Rows above the threshold go to the node after `next`, and the rest to `next` itself. A leaf has the greatest
/// threshold, and is its own `next`.
#[derive(Clone, Copy)]
pub struct Step {
    pub threshold: u32,
    pub input: u16,
    pub next: u16,
}

/// A tree whose every path is known to end at a leaf. Its root is first.
pub struct Descent {
    steps: Vec<Step>,
    /// How many inputs it reads.
    inputs: usize,
}

impl Descent {
    pub fn new(steps: Vec<Step>) -> Self {
        let is_sound = |(place, step): (usize, &Step)| match step.threshold {
            u32::MAX => usize::from(step.next) == place,
            _ => (place + 1..steps.len() - 1).contains(&usize::from(step.next)),
        };
        assert!(steps.iter().enumerate().all(is_sound), "each node leads on to two others");
        let last_input = steps.iter().map(|step| usize::from(step.input)).max().expect("a tree has a root");
        Self { steps, inputs: last_input + 1 }
    }

    /// The leaf of each row, given the rows' values of each input.
    #[inline(never)]
    pub fn leaves(&self, inputs: &[[u32; DESCENDING]]) -> [usize; DESCENDING] {
        assert!(inputs.len() >= self.inputs);
        let descended = |places: [usize; DESCENDING]| {
            std::array::from_fn(|row| {
                // SAFETY: a place is the root or follows from a step, and `new` checked that those are nodes. No
                // step's input is past `self.inputs`. Bounds checks would be nearly half of the instructions.
                let (step, values) = unsafe {
                    let step = self.steps.get_unchecked(places[row]);
                    (step, inputs.get_unchecked(usize::from(step.input)))
                };
                usize::from(step.next) + usize::from(values[row] > step.threshold)
            })
        };
        // Few rows stop above the depth that an even tree would have.
        let mut places = (0..self.steps.len().ilog2()).fold([0; DESCENDING], |places, _| descended(places));
        let sum = |places: [usize; DESCENDING]| places.iter().sum::<usize>();
        loop {
            let later = descended(places);
            // A row that moves goes to a later node.
            if sum(later) == sum(places) {
                return places;
            }
            places = later;
        }
    }
}
