// The compiled peers: `compiled lemon|greedy FILE`, where FILE is what `solve.py raw` wrote.

#include <lemon/matching.h>
#include <lemon/smart_graph.h>

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <string>
#include <vector>

struct Edge {
    std::int32_t u, v;
    std::int64_t weight;  // in millionths
};

template <typename Visit>
void stream(const char* path, Visit visit) {
    std::FILE* file = std::fopen(path, "rb");
    std::vector<Edge> block(1 << 14);
    while (std::size_t count = std::fread(block.data(), sizeof(Edge), block.size(), file)) {
        std::for_each(block.begin(), block.begin() + count, visit);
    }
    std::fclose(file);
}

// Exact, on any graph.
std::int64_t exact(const char* path) {
    using Graph = lemon::SmartGraph;
    Graph graph;
    Graph::EdgeMap<std::int64_t> weights(graph);
    stream(path, [&](const Edge& edge) {
        while (graph.maxNodeId() < std::max(edge.u, edge.v)) graph.addNode();
        weights[graph.addEdge(graph.nodeFromId(edge.u), graph.nodeFromId(edge.v))] = edge.weight;
    });
    lemon::MaxWeightedMatching<Graph, Graph::EdgeMap<std::int64_t>> matching(graph, weights);
    matching.run();
    return matching.matchingWeight();
}

// One pass by local ratio, which guarantees almost half: stack each edge that outweighs its ends'
// potentials by a margin, then match greedily from the top of the stack.
std::int64_t greedy(const char* path) {
    std::vector<std::int64_t> potential;
    std::vector<Edge> stack;
    stream(path, [&](const Edge& edge) {
        potential.resize(std::max<std::size_t>(potential.size(), std::max(edge.u, edge.v) + 1));
        std::int64_t cover = potential[edge.u] + potential[edge.v];
        if (edge.weight > cover + cover / 100) {
            potential[edge.u] += edge.weight - cover;
            potential[edge.v] += edge.weight - cover;
            stack.push_back(edge);
        }
    });
    std::vector<bool> matched(potential.size());
    std::int64_t total = 0;
    for (auto edge = stack.rbegin(); edge != stack.rend(); ++edge) {
        if (matched[edge->u] || matched[edge->v]) continue;
        matched[edge->u] = matched[edge->v] = true;
        total += edge->weight;
    }
    return total;
}

int main(int, char** arguments) {
    std::int64_t weight = (std::string(arguments[1]) == "lemon" ? exact : greedy)(arguments[2]);
    std::printf("{\"weight\": %.6f}\n", weight / 1e6);
}
