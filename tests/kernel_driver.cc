// Runs the kernels without Python, for sanitizers and for other processors under an emulator.
// test_kernels.py writes a case to the standard input and compares the output with NumPy's.
#include <algorithm>
#include <cstdio>
#include <memory>

#include "fdsic/block.h"
#include "fdsic/lms.h"

using namespace fdsic;

template <typename T>
std::vector<T> take(std::size_t count) {
    std::vector<T> values(count);
    if (std::fread(values.data(), sizeof(T), count, stdin) != count) std::abort();
    return values;
}

template <typename T>
void give(const std::vector<T>& values) {
    std::fwrite(values.data(), sizeof(T), values.size(), stdout);
}

int main() {
    const auto head = take<int>(8);
    const Layout layout{head[0], head[1], head[2] != 0, head[3] != 0, true, head[4] != 0};
    const bool lms = head[5];
    const std::size_t n = head[6], chunk = head[7], size = layout.weights() + 1;
    const auto rows = take<double>(layout.polynomials * layout.polynomials);
    const auto tx = take<cf32>(n), rx = take<cf32>(n);
    for (const auto& target : simd_targets()) {
        select_simd_target(target);
        std::fprintf(stderr, "%s\n", target.c_str());
        std::vector<cf64> weights(size), information(size * size), vectors(2 * size);
        std::unique_ptr<Core> core;
        if (lms) {
            auto made = std::make_unique<LmsCore>(layout, weights.data());
            made->set_steps(std::vector<double>(layout.branches(), 0.5).data());
            core = std::move(made);
        } else {
            core = std::make_unique<BlockCore>(layout, weights.data(), information.data(),
                                               vectors.data());
        }
        core->set_basis(rows.data(), 1, 100);
        core->prime(std::vector<cf32>(layout.taps).data());
        std::vector<cf32> out(n), values(n * layout.polynomials);
        for (std::size_t done = 0; done < n;) {
            // Copies of the exact size, so that a sanitizer sees any step beyond a chunk.
            const std::size_t count = std::min(chunk, n - done);
            const std::vector<cf32> x(&tx[done], &tx[done] + count),
                y(&rx[done], &rx[done] + count);
            std::vector<cf32> e(count);
            const std::size_t did = core->run(x.data(), false, y.data(), e.data(), count);
            std::copy_n(e.begin(), did, &out[done]);
            done += did;
            core->settle();
            core->set_basis(rows.data(), 1, 100);
        }
        give(out);
        const auto basis = make_polynomials(rows.data(), layout.polynomials, head[2], 1, 100);
        expand_rows(tx.data(), n, basis, values.data());
        give(values);
        std::vector<double> sums(8);
        simd().power_sums(tx.data(), n, 1, 100, sums.data(), 7);
        sums[7] = simd().ordinary_windows(tx.data(), n, 256, 1, {0.1f, 10, 0, 10, 100});
        give(sums);
    }
}
