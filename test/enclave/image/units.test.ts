/** The units' own command lines run here, with stand-ins for `nitro-cli` and socat. */
import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { builtFile } from '../../../config/package-root.ts'
import { waitFor } from '../../../devnet/wait.ts'
import { encodeImage } from '../../../enclave/image/eif.ts'
import { needs, newSigning } from '../../support/image.ts'
import { startCommand } from '../../support/processes.ts'
import { scratch } from '../../support/scratch.ts'

const unitFile = (name) => builtFile(`../ops/${name}.service`)

/** As AWS's: `run-enclave` leaves a detached process that lasts as long as the enclave, and prints JSON. */
const nitroCli = `#!/bin/sh
cd "$(dirname "$0")"
echo "$*" >> calls
case $1 in
run-enclave)
  if [ -e broken ]; then printf 'Start allocating memory...\\n[ E27 ] Insufficient memory available.\\n' >&2; exit 27; fi
  while [ -e slow ]; do sleep 0.05; done
  setsid sleep 120 </dev/null >/dev/null 2>&1 &
  echo $! > pid
  printf '{\\n  "EnclaveName": "bsad",\\n  "EnclaveID": "i-0a-enc1b",\\n  "ProcessID": %s,\\n  "EnclaveCID": 16\\n}\\n' $! ;;
terminate-enclave) kill "$(cat pid)" ;;
esac
`

describe('the systemd units', () => {
  const started: any[] = []
  const parts = Object.fromEntries(
    ['kernel', 'commandLine', 'bootstrap', 'application'].map((name) => [name, Buffer.from(name)]),
  ) as any
  let image

  before(function () {
    needs(this, 'openssl', 'setsid')
    image = encodeImage(parts, newSigning(scratch()))
  })
  afterEach(() => Promise.all(started.splice(0).map((command) => command.interrupt('SIGTERM'))))

  /** Starts a unit's ExecStart, with its variables and `settings` filled in, and its folders moved to a new one. */
  function start(name, { settings = {}, files = {} } = {}) {
    const folder = scratch()
    const at = (file) => join(folder, file)
    const socat = '#!/bin/sh\necho "$*" >> "$(dirname "$0")/calls"\nexec sleep 120\n'
    for (const [file, content] of Object.entries({
      'nitro-cli': nitroCli,
      socat,
      'bsad.eif': image.file,
      ...files,
    }))
      writeFileSync(at(file), content, { mode: 0o755 })
    const unit = readFileSync(unitFile(name), 'utf8')
    const defaults = /^Environment=(.*)$/m
      .exec(unit)![1]
      .split(' ')
      .map((pair) => pair.split('='))
    const variables = { ...Object.fromEntries(defaults), ...settings }
    const args = /^ExecStart=\/usr\/bin\/env bsad (.*)$/m
      .exec(unit)![1]
      .replace(/\$\{(\w+)\}/g, (_, variable) => variables[variable])
      .replace(/\/(etc\/bsad|run\/bsad-enclave)/, folder)
      .split(' ')
    const standIn = name === 'bsad-enclave' ? ['--nitro-cli', at('nitro-cli')] : ['--socat', at('socat')]
    const command = startCommand([...args, ...standIn])
    started.push(command)
    const calls = () => (existsSync(at('calls')) ? readFileSync(at('calls'), 'utf8').trim().split('\n') : [])
    return { ...command, at, calls }
  }

  it('pass systemd-analyze verify with nothing to say, and restart without limit', function () {
    needs(this, 'systemd-analyze')
    const files = ['bsad', 'bsad-enclave', 'bsad-enclave-proxy'].map(unitFile)
    const { status, stdout, stderr } = spawnSync('systemd-analyze', ['verify', ...files], {
      encoding: 'utf8',
    })
    assert.deepEqual(
      [status, `${stdout}${stderr}`.split('\n').filter((line) => line.includes('bsad'))],
      [0, []],
    )
    for (const file of files)
      assert.match(readFileSync(file, 'utf8'), /^StartLimitIntervalSec=0$.*^Restart=always$/ms)
  })

  it("the enclave's fails when the enclave ends, so that systemd starts another", async () => {
    const { output, exited, at, calls } = start('bsad-enclave', { settings: { ENCLAVE_MEMORY_MIB: 3072 } })
    await waitFor('the enclave', () => output.stderr.includes('i-0a-enc1b runs'))
    process.kill(Number(readFileSync(at('pid'), 'utf8')))
    assert.equal(await exited, 1)
    assert.match(output.stderr, /the enclave i-0a-enc1b has ended/)
    assert.ok(output.stdout.includes(`PCR1 ${image.pcrs.pcr1}`))
    assert.deepEqual(calls(), [
      `run-enclave --eif-path ${at('bsad.eif')} --enclave-cid 16 --cpu-count 2 --memory 3072`,
    ])
  })

  it("the enclave's ends its own enclave on a stop, even one that comes during the boot", async () => {
    const { child, exited, at, calls } = start('bsad-enclave', { files: { slow: '' } })
    await waitFor('the boot', () => calls().length === 1)
    child.kill()
    rmSync(at('slow'))
    assert.equal(await exited, 0)
    assert.deepEqual(calls().slice(1), ['terminate-enclave --enclave-id i-0a-enc1b'])
  })

  it("the enclave's gives nitro-cli's cause, and starts no unsigned or ambiguous image", async () => {
    const cases = [
      [{ broken: '' }, /run-enclave failed: .*E27 \] Insufficient memory/, 1],
      [{ 'bsad.eif': encodeImage(parts).file }, /is not signed/, 0],
      [{ 'bsad.eif': Buffer.concat([image.file, Buffer.alloc(12)]) }, /after its last section/, 0],
    ] as const
    for (const [files, cause, count] of cases) {
      const { exited, output, calls } = start('bsad-enclave', { files })
      assert.deepEqual([await exited, calls().length], [1, count])
      assert.match(output.stderr, cause)
    }
  })

  it("the proxy's leads to the same enclave, and stops cleanly however often it is signalled", async () => {
    const { child, exited, calls } = start('bsad-enclave-proxy', { settings: { KMS_REGION: 'us-east-1' } })
    await waitFor('both bridges', () => calls().length === 2)
    assert.match(calls().sort().join('\n'), /VSOCK-CONNECT:16:5000\n.*kms.us-east-1/)
    for (const signal of ['SIGINT', 'SIGINT', 'SIGTERM'] as const) child.kill(signal)
    assert.equal(await exited, 0)
  })
})
