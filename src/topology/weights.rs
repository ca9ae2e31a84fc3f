use crate::base::spelling::named;

named! {
    /// How much of a neighbour's vector a node takes. What is left stays with the node.
    Weights {
        /// 1/(largest degree + 1) on each edge.
        MaxDegree = "max-degree",
        /// 1/(largest degree), as in textbooks; refused on regular bipartite graphs.
        MaxDegreeStrict = "max-degree-strict",
        /// 1/(1 + the larger degree of the edge's ends).
        Metropolis = "metropolis",
        /// Optimized for the smallest λ₂.
        Fastest = "fastest",
    }
}
