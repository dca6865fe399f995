// The discrete Fourier transform of a picture of any size.

/** @typedef {{re: Float32Array, im: Float32Array}} Complex */

/**
 * Cooley and Tukey's recursion on the smallest factor of the length.
 * @param {ArrayLike<number>} re
 * @param {ArrayLike<number>} im
 * @param {number} start
 * @param {number} stride
 * @param {number} count
 * @param {number[][]} turns The cosines and sines of a whole circle, in as many steps as the whole line has values.
 * @returns {number[][]}
 */
function line(re, im, start, stride, count, turns) {
  if (count === 1) return [[re[start]], [im[start]]];
  let radix = 2;
  while (count % radix) radix++;
  const [[cos, sin], length, real, imaginary] = [turns, count / radix, Array(count).fill(0), Array(count).fill(0)];
  for (let part = 0; part < radix; part++) {
    const [a, b] = line(re, im, start + part * stride, stride * radix, length, turns);
    for (let k = 0; k < count; k++) {
      const turn = ((part * k) % count) * (cos.length / count);
      real[k] += a[k % length] * cos[turn] - b[k % length] * sin[turn];
      imaginary[k] += a[k % length] * sin[turn] + b[k % length] * cos[turn];
    }
  }
  return [real, imaginary];
}

/**
 * The orthonormal transform, with frequency zero in the corner.
 * @param {{re: Float32Array, im?: Float32Array}} values Row after row.
 * @param {number} width
 * @param {-1 | 1} sign −1 for the transform, and 1 for its inverse.
 * @returns {Complex}
 */
export function fourier(values, width, sign) {
  const [re, im] = [values.re.slice(), values.im?.slice() ?? new Float32Array(values.re.length)];
  const height = re.length / width;
  for (const [count, stride, lines, gap] of [[width, 1, height, width], [height, width, width, 1]]) {
    const turns = [Math.cos, Math.sin].map((wave) => Array.from({ length: count }, (_, at) => wave((sign * 2 * Math.PI * at) / count)));
    for (let start = 0; start < lines * gap; start += gap) {
      const [real, imaginary] = line(re, im, start, stride, count, turns);
      for (let k = 0; k < count; k++) {
        re[start + k * stride] = real[k] / Math.sqrt(count);
        im[start + k * stride] = imaginary[k] / Math.sqrt(count);
      }
    }
  }
  return { re, im };
}
