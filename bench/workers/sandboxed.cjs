module.exports = async (job) => job.data.n + 1;
