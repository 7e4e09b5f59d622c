// Removes the tests of the other suite from each file. Vitest's own filters would report them as skipped, and then a
// test that really was skipped could not be told from them.
import { inject, TestRunner } from 'vitest';

const wantsIntegration = inject('suite') === 'integration';

function select(suite, inherited = false) {
  suite.tasks = suite.tasks.filter((task) => {
    const isIntegration = inherited || task.meta.integration === true;
    return task.type === 'suite' ? select(task, isIntegration).tasks.length > 0 : isIntegration === wantsIntegration;
  });
  return suite;
}

const collector = TestRunner.getCurrentSuite();
const { collect } = collector;
collector.collect = async (file) => select(await collect(file));
