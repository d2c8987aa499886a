import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

/** Gives the run one folder for the builds that its test files share. See `once` in packed.ts. */
export default async function setUp() {
  const folder = (process.env.YSYNC_TEST_BUILDS = await mkdtemp(join(tmpdir(), 'ysync-builds-')))
  return () => rm(folder, { recursive: true, force: true })
}
