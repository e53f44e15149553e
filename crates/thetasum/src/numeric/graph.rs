//! Walks over graphs that are given by each node's neighbours.

/// The connected sets of the open nodes, each by rising distance from the first of `roots` that it holds. Nodes are
/// closed as they are met.
pub fn breadth_first<N: IntoIterator<Item = usize>>(
    roots: impl IntoIterator<Item = usize>,
    is_open: &mut [bool],
    mut neighbours: impl FnMut(usize) -> N,
) -> Vec<Vec<usize>> {
    let mut components = Vec::new();
    for root in roots {
        let mut members = Vec::from_iter(std::mem::take(&mut is_open[root]).then_some(root));
        let mut next = 0;
        while let Some(&node) = members.get(next) {
            members.extend(neighbours(node).into_iter().filter(|&other| std::mem::take(&mut is_open[other])));
            next += 1;
        }
        components.extend((next > 0).then_some(members));
    }
    components
}

/// The connected sets of `0..n`, each in rising order, where `linked(i, j)` gives the edges for i < j.
pub fn components(n: usize, linked: impl Fn(usize, usize) -> bool) -> Vec<Vec<usize>> {
    // A pair is looked at only while one of the two is unseen, so a dense graph takes a single row.
    let mut unseen: Vec<usize> = (0..n).collect();
    let neighbours = |node: usize| {
        Vec::from_iter(
            unseen.extract_if(.., |&mut other| other == node || linked(node.min(other), node.max(other))),
        )
    };
    let mut groups = breadth_first(0..n, &mut vec![true; n], neighbours);
    groups.iter_mut().for_each(|group| group.sort_unstable());
    groups
}
