import assert from 'node:assert/strict'
import { existsSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { relayConfig } from '../../../plugins/ao-relay/config.ts'
import { EnclaveClient } from '../../../plugins/ao-relay/enclave/client.ts'
import { withCredentials } from '../../../plugins/ao-relay/enclave/credentials.ts'
import { StatusQueue } from '../../../plugins/ao-relay/enclave/status-queue.ts'
import { Supervisor } from '../../../plugins/ao-relay/enclave/supervisor.ts'
import { scratch } from '../../support/scratch.ts'

const registry = `0x${'11'.repeat(20)}`

/** A relay's context with no Ethereum source, so that whatever would reach an enclave says so instead. */
function contextOf(table = {}, marked?): any {
  const directory = scratch()
  const required = {
    enclave_socket: join(directory, 'none'),
    aws_region: 'us-east-1',
    aws_account: '111122223333',
  }
  return {
    config: relayConfig.parse({ ...required, ...table }),
    settings: { directory, chainId: 1, registry, pollMs: 60_000 },
    store: { table: () => ({ get: async () => marked }) },
    registry: { view: () => ({ finalized: { number: 1 } }) },
    ethereum: { sources: () => [] },
    signal: new AbortController().signal,
  }
}
const identityOf = (context) => new Supervisor(context, new EnclaveClient(context)).identity
const checkpointsOf = (context) => new Supervisor(context, new EnclaveClient(context)).checkpoints
const enclave: any = { forks: [] }
const reachesEnclave = /there is no Ethereum endpoint/

describe("the relay's identity", () => {
  const keys = { aws_access_key_id: 'dummy-id', aws_secret_access_key: 'dummy-secret' }

  it('is made only under a version that meets the deployment criterion', async () => {
    const identity = identityOf(contextOf(keys))
    await assert.rejects(
      identity.open(null, 'it expires within T3'),
      /no key is made while it expires within T3/,
    )
    await assert.rejects(identity.open(null), reachesEnclave)
  })

  it('is not made anew when the database remembers one', async () => {
    await assert.rejects(
      identityOf(contextOf(keys, 'aa'.repeat(32))).open(null),
      /restore the backup of the AO key aa/,
    )
  })

  it('is not made anew over a damaged file, or one of a later release', async () => {
    const context = contextOf(keys)
    const file = join(context.settings.directory, 'identity.json')
    writeFileSync(file, '{"version": 1, "da')
    await assert.rejects(identityOf(context).open(null), /identity.json: it is not JSON/)
    writeFileSync(file, '{"version": 2}')
    await assert.rejects(
      identityOf(context).open(null),
      /version: is not one that this release of bsad reads/,
    )
  })

  it('refuses an enclave that holds another key', async () => {
    const context = contextOf({ ...keys, key: 'aa'.repeat(32) })
    await assert.rejects(identityOf(context).open('bb'.repeat(32)), /holds the AO key bb.*restart it/)
    assert.equal(existsSync(join(context.settings.directory, 'identity.json')), false)
  })
})

describe('a declined checkpoint', () => {
  it('is not offered from checkpoint_file, even after a restart, until it is accepted', async () => {
    const [root, genesisValidatorsRoot, signature] = ['22'.repeat(32), '33'.repeat(32), '44'.repeat(65)]
    const signed: any = { version: 1, chainId: 1, registry, genesisValidatorsRoot, slot: 64, root, signature }
    const file = join(scratch(), 'checkpoint.json')
    writeFileSync(file, JSON.stringify(signed))
    const context = contextOf({ checkpoint_file: file })
    await checkpointsOf(context).decline({ slot: 64, root, reason: 'no' })

    const restarted = checkpointsOf(context)
    await assert.rejects(restarted.start(enclave), /checkpoint_file: the operator declined it/)
    assert.equal(restarted.declined?.reason, 'no')
    await restarted.accept(signed)
    await assert.rejects(restarted.start(enclave), reachesEnclave)
    assert.equal(restarted.declined, null)
  })
})

describe('AWS credentials', () => {
  const given = (table, env = {}) => withCredentials(contextOf(table).config, async (found) => found, env)

  it('come from the named profile of a file, however it was saved', async () => {
    const file = join(scratch(), 'credentials')
    const text = `[default]\naws_access_key_id=other\n[profile ao]\n# aws_session_token = old\nAWS_ACCESS_KEY_ID = "id"\naws_secret_access_key = a/b+c= \n`
    writeFileSync(file, `\uFEFF${text.replaceAll('\n', '\r\n')}`, 'utf16le')
    const table = { aws_credentials_file: file, aws_profile: 'ao' }
    assert.deepEqual(await given(table), { accessKeyId: 'id', secretAccessKey: 'a/b+c=' })
    await assert.rejects(given({ ...table, aws_profile: 'none' }), /has no profile "none"/)
  })

  it('come from the environment last, and from nowhere else', async () => {
    const env = { AWS_ACCESS_KEY_ID: ' id', AWS_SECRET_ACCESS_KEY: 'secret\n' }
    assert.deepEqual(await given({}, env), { accessKeyId: 'id', secretAccessKey: 'secret' })
    await assert.rejects(given({}), /there are no AWS credentials/)
  })

  it('are cut from errors', async () => {
    const { config } = contextOf({
      aws_access_key_id: 'ID',
      aws_secret_access_key: 'S3',
      aws_session_token: 'T0ID',
    })
    await assert.rejects(
      withCredentials(config, () => Promise.reject(new Error('bad ID, S3 and T0ID'))),
      { message: 'bad [hidden], [hidden] and [hidden]' },
    )
  })
})

describe("strangers' status requests", () => {
  it("run one at a time, and one caller's flood leaves room for another", async () => {
    const line = new StatusQueue()
    let running = 0
    const task = async () => {
      const together = ++running
      await new Promise(setImmediate)
      running--
      return together
    }
    const callers = ['a', 'a', 'a', 'a', 'a', 'b']
    const results = await Promise.all(
      callers.map((caller) => line.join(caller, task).catch(({ kind }) => kind)),
    )
    assert.deepEqual(results, [1, 1, 1, 1, 'limit', 1])
  })
})
