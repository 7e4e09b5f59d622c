export default function work(data: { n: number }): number {
  return data.n + 1;
}
