import assert from 'node:assert/strict'
import { once } from 'node:events'
import { connect } from 'node:net'
import fc from 'fast-check'
import { startEnclave } from '../../devnet/enclave.ts'
import { waitFor } from '../../devnet/wait.ts'
import { callEnclave } from '../../protocol/enclave/call.ts'
import { Channel, encodeFrame, maxFrameBytes } from '../../protocol/enclave/channel.ts'
import { enclaveMethods, maxDisputes } from '../../protocol/enclave/messages.ts'
import { messageOf } from '../../protocol/errors.ts'
import { damagedJson } from '../support/damage.ts'
import { challengeOf, depositsIn } from '../support/disputes.ts'
import { refuses, startWorld } from '../support/enclave.ts'
import { scratch } from '../support/scratch.ts'

function header(length, version = 1) {
  const bytes = Buffer.alloc(5, version)
  bytes.writeUInt32BE(length, 1)
  return bytes
}
const frame = (text) => Buffer.concat([header(Buffer.byteLength(text)), Buffer.from(text)])

describe("a hostile host's messages, to an enclave's process", () => {
  let world
  let enclave
  let honest
  const call = (method, params, source = world.source): Promise<any> =>
    callEnclave(connect(enclave.socket), method, params, source)
  const open = (bytes) => {
    const socket = connect(enclave.socket)
    const channel = new Channel(socket)
    socket.write(bytes)
    return { socket, reply: (): Promise<any> => channel.receive() }
  }
  const refusalOf = async (bytes) => {
    const { socket, reply } = open(bytes)
    return (await reply().finally(() => socket.destroy())).refusal.message
  }

  before(async () => {
    world = await startWorld()
    enclave = await startEnclave({ nitro: world.nitro, directory: scratch(), config: world.config })
    const signed = await world.signed()
    await call('checkpoint', { signed })
    const identity = await call('init', world.nitro.aws)
    const [covenant] = await depositsIn(world, 'Rejected', [identity.key])
    await world.syncTo({ call })
    honest = {
      open: {},
      createKey: { ...world.nitro.aws, attempt: '00'.repeat(16) },
      checkpoint: { signed },
      sync: { save: false },
      init: world.nitro.aws,
      restore: { identity, credentials: world.nitro.aws.credentials },
      status: { nonce: '01' },
      arbitrate: { disputes: [challengeOf(covenant)] },
    }
  })
  after(() => Promise.all([enclave?.stop(), world?.stop()]))

  afterEach('the process lives, with its key', async () => {
    const { decisions } = await waitFor('the enclave to have room', () => call('arbitrate', honest.arbitrate))
    assert.equal(decisions[0].outcome, 'signed')
  })

  it('are refused by their header alone, if too large or of another version', async () => {
    assert.match(await refusalOf(header(maxFrameBytes + 1)), /larger than 16777216 bytes/)
    assert.match(await refusalOf(header(2 ** 32 - 1)), /larger than 16777216 bytes/)
    assert.match(await refusalOf(header(2, 2)), /of version 2, and only 1/)
  })

  it('are refused if malformed, and never quoted', async () => {
    const deep = `${'['.repeat(49_000)}${']'.repeat(49_000)}`
    const cases = [
      ['', /^the message is not JSON$/],
      ['{"secretAccessKey": hunter2', /^the message is not JSON$/],
      ['null', /^invalid request/],
      ['{"method":"sign","params":{}}', /^invalid request: method/],
      ['{"method":"constructor","params":{}}', /^invalid request: method/],
      ['{"method":"status"}', /is missing/],
      [`{"method":"status","params":{"nonce":${deep}}}`, /^invalid status request: nonce/],
      ['['.repeat(50_001), /more than 50000 values/],
    ] as const
    for (const [text, cause] of cases) assert.match(await refusalOf(frame(text)), cause)
    const credentials = { accessKeyId: 'a', secretAccessKey: 'hunter 2' }
    await refuses(
      call('init', { ...honest.init, credentials }),
      /secretAccessKey: must be printable ASCII with no spaces$/,
    )
  })

  it('are refused past the limits of a request', async () => {
    const [dispute] = honest.arbitrate.disputes
    await refuses(call('arbitrate', { disputes: Array(maxDisputes + 1).fill(dispute) }), /disputes: Too big/)
    const disputes = [{ ...dispute, unbond: '00'.repeat(4_000_001) }]
    await refuses(call('arbitrate', { disputes }), /must be at most 4000000 bytes/)
    await refuses(call('status', { nonce: '00'.repeat(65) }), /must be at most 64 bytes/)
  })

  it('are refused if they answer a question with something else, or with too much', async () => {
    const request = encodeFrame({ method: 'sync', params: {} })
    for (const [answer, cause] of [
      [request, /finality answer is malformed/],
      [header(2 << 20), /finality answer is larger than/],
    ] as const) {
      const { socket, reply } = open(request)
      assert.deepEqual(await reply(), { ask: { kind: 'finality' } })
      socket.write(answer)
      assert.match((await reply()).refusal.message, cause)
      socket.destroy()
    }
  })

  it('follow one another on a connection that was opened for it, until one is left unread', async () => {
    const { socket, reply } = open(encodeFrame({ method: 'open', params: {} }))
    assert.ok((await reply()).result.schedule)
    socket.write(frame('null'))
    assert.match((await reply()).refusal.message, /^invalid request/)
    socket.write(encodeFrame({ method: 'status', params: honest.status }))
    assert.equal((await reply()).result.key, honest.restore.identity.key)
    socket.write(header(maxFrameBytes + 1))
    assert.match((await reply()).refusal.message, /larger than/)
    await assert.rejects(reply(), /closed early/)
  })

  it('may stop anywhere', async () => {
    const request = encodeFrame({ method: 'arbitrate', params: honest.arbitrate })
    for (const length of [0, 3, 5, 100, request.length]) {
      const socket = connect(enclave.socket).on('error', () => {})
      socket.write(request.subarray(0, length), () => socket.destroy())
      await once(socket, 'close')
    }
  })

  for (const [count, bytes, cause] of [
    [32, header(2), /at most 32 requests at once/],
    [3, header(maxFrameBytes), /at most 50331648 bytes of requests at once/],
  ] as const) {
    it(`are held ${cause.source}`, async () => {
      // One more than fits: whichever comes last is refused, and the others wait for their bodies.
      const held = Array.from({ length: count + 1 }, () => open(bytes))
      try {
        const replies = held.map(({ reply }) => reply())
        assert.match((await Promise.race(replies)).refusal.message, cause)
        // A host that is still sending when it is refused hears why.
        const disputes = [{ ...honest.arbitrate.disputes[0], unbond: '00'.repeat(1 << 20) }]
        await refuses(call('arbitrate', { disputes }), cause)
      } finally {
        for (const { socket } of held) socket.destroy()
      }
    })
  }

  it('are dropped unanswered past 256 connections', async () => {
    const flood = Array.from({ length: 300 }, () => connect({ path: enclave.socket, allowHalfOpen: true }))
    try {
      const heard = flood.map((socket) => new Channel(socket).receive())
      const dropped = Promise.any(heard.map((reply) => reply.then(() => Promise.reject(), messageOf)))
      assert.match(await dropped, /closed early/)
    } finally {
      for (const socket of flood) socket.destroy()
    }
  })

  it('get a refusal with a cause, or a true result, whatever field is replaced', async () => {
    const requests = Object.keys(enclaveMethods).map((method) =>
      damagedJson({ method, params: honest[method] }),
    )
    const property = fc.asyncProperty(fc.oneof(...requests), async ({ method, params }) => {
      try {
        const result = await call(method, params)
        if (method === 'arbitrate') assert.ok(result.decisions.every(({ outcome }) => outcome === 'refused'))
      } catch (error) {
        await refuses(Promise.reject(error), /^(?!the enclave failed)[^\n]+$/)
      }
    })
    await fc.assert(property, { seed: 1, numRuns: 150 })
  })
})
