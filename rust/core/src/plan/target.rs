//! A link's target is linear in its parents' moments. This is that map, and its transpose.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};

use super::model::Model;
use crate::basis::{Design, FIRST_TERM};
use crate::pass::dual::Query;

impl Model {
    /// The regressors whose moments a link, or else the population, must give: its own and its children's.
    pub(crate) fn n_moments(&self, source: Option<usize>) -> usize {
        let mut count = source.map_or(FIRST_TERM, |link| self.width(link).max(self.n_measured));
        for (index, child) in self.plan.links.iter().enumerate() {
            if child.parent == source {
                count = count.max(self.width(index)).max(self.views[index].n_moments());
            }
            let read = self.transfers(index).iter().filter(|transfer| transfer.source == source);
            count = read.fold(count, |count, transfer| count.max(transfer.from + 1));
        }
        count
    }

    /// Asks for a link's dual at some coefficients.
    pub(crate) fn query(&self, link: usize, coefficients: Array1<f64>, with_gram: bool) -> Query {
        let cell = self.plan.links[link].cell;
        let distance = self.weightings[link].distance;
        Query {
            cell,
            distance,
            coefficients,
            n_moments: self.n_moments(Some(link)),
            with_gram,
            replicate: None,
            correction: self.design().second_order.of(link),
        }
    }

    /// A link's target, with a column for each case. `moments` gives those of a link, or else of the
    /// population.
    pub(crate) fn targets<'a>(
        &self,
        link: usize,
        moments: impl Fn(Option<usize>) -> ArrayView2<'a, f64>,
    ) -> Array2<f64> {
        let width = self.width(link);
        let parent = moments(self.plan.links[link].parent);
        let mut target = parent.slice(s![..width, ..]).to_owned();
        let mut add = |term: usize, times: f64, means: ArrayView1<f64>| match &self.design().whitening {
            None => target.row_mut(term).scaled_add(times, &means),
            Some(whitening) => (term..width)
                .for_each(|row| target.row_mut(row).scaled_add(times * whitening[[row, term]], &means)),
        };
        for &[term, copy, seen] in self.views[link].0.iter().filter(|regressors| regressors[0] < width) {
            add(term, 1.0, (&parent.row(seen) - &parent.row(copy)).view());
        }
        for transfer in self.transfers(link) {
            add(transfer.to, transfer.times, moments(transfer.source).row(transfer.from));
        }
        target
    }

    /// [`Model::targets`] for one case.
    pub(crate) fn target<'a>(
        &self,
        link: usize,
        moments: impl Fn(Option<usize>) -> &'a Array1<f64>,
    ) -> Array1<f64> {
        self.targets(link, |source| moments(source).view().insert_axis(Axis(1))).remove_axis(Axis(1))
    }

    /// Splits a combination in a link's terms among its sources, so that their means add up to its target.
    pub(crate) fn sources(
        &self,
        design: &Design,
        link: usize,
        combination: Array1<f64>,
    ) -> Vec<(Option<usize>, Array1<f64>)> {
        let is_plain = self.views[link].0.is_empty() && self.transfers(link).is_empty();
        let raw = if is_plain { Array1::zeros(0) } else { design.in_raw_terms(&combination) };
        let mut sources = vec![(self.plan.links[link].parent, combination)];
        for &[term, copy, seen] in &self.views[link].0 {
            sources[0].1[seen] += raw[term];
            sources[0].1[copy] -= raw[term];
        }
        for transfer in self.transfers(link) {
            let place =
                sources.iter().position(|(source, _)| *source == transfer.source).unwrap_or_else(|| {
                    sources.push((transfer.source, Array1::zeros(raw.len())));
                    sources.len() - 1
                });
            sources[place].1[transfer.from] += transfer.times * raw[transfer.to];
        }
        sources
    }
}
