import assert from 'node:assert/strict'
import { readdirSync } from 'node:fs'
import { getContractAddress, keccak256 } from 'viem'
import { artifactOf, deployment } from '../../daemon/ethereum/deployment.ts'
import { deployContracts } from '../../devnet/contracts.ts'
import { revisionOf } from '../../protocol/registry/releases.ts'
import { startRegistry } from '../support/registry.ts'
import { releasedFile } from '../support/release.ts'
import { partsOf } from './deployed-code.ts'

describe("the releases' contracts", () => {
  let chain, released, artifacts
  const codeOf = (address) => chain.anvil.rpc('eth_getCode', address, 'latest')
  const identify = async (part, address, registry) =>
    revisionOf(part, { address, codeHash: keccak256(await codeOf(address)), registry })
  async function identifyAll(contracts) {
    const parts = Object.entries(await partsOf({ anvil: chain.anvil, contracts }))
    return Promise.all(parts.map(([part, address]) => identify(part, address, contracts.registry)))
  }

  before(async function () {
    this.timeout(400_000)
    artifacts = await releasedFile('contracts')
    chain = await startRegistry()
    const { anvil, operator, users } = chain
    // Deployed by other accounts than those that the constants were read from, and so at other addresses.
    const deploy = ({ privateKey }, options = {}) =>
      deployContracts({ url: anvil.url, governorKey: privateKey, operator: operator.address, ...options })
    released = await deploy(users[0], { artifacts })
    chain.contracts = await deploy(users[1])
  })
  after(() => chain.anvil.process.stop())

  it('are known by what each build deploys: proxy, implementation and token', async () => {
    assert.deepEqual(await identifyAll(released), [1, 1, 1])
    const stale = 'the contracts have changed: run npx tsx test/contracts/deployed-code.ts'
    assert.deepEqual(await identifyAll(chain.contracts), [1, 2, 1], stale)
    const { created } = await chain.contracts.govern(deployment('Registry'))
    assert.equal(await identify('implementation', created, released.registry), 2, stale)
  })

  it("are not mistaken for a copy elsewhere, another part, or another registry's token", async () => {
    const { registry } = chain.contracts
    const { implementation, token } = await partsOf(chain)
    const copy = chain.users[2].address
    await chain.anvil.rpc('anvil_setCode', copy, await codeOf(implementation))
    for (const [part, address] of [
      ['implementation', copy],
      ['implementation', chain.operator.address],
      ['proxy', token],
      ['token', released.token],
    ])
      assert.equal(await identify(part, address, registry), undefined)
  })

  it('fix the second half by a hash in the first', async () => {
    const { implementation } = await partsOf(chain)
    const second = await codeOf(getContractAddress({ from: implementation, nonce: 1n }))
    assert.ok(second.length > 2 && (await codeOf(implementation)).includes(keccak256(second).slice(2)))
  })

  it('keep every artifact of the first release, and each entry of its ABI', () => {
    const names = readdirSync(artifacts).map((file) => file.replace('.json', ''))
    assert.equal(names.length, 7)
    for (const name of names) {
      const kept = new Set(artifactOf(name).abi.map((entry) => JSON.stringify(entry)))
      const lost = artifactOf(name, artifacts).abi.filter((entry) => !kept.has(JSON.stringify(entry)))
      assert.deepEqual(lost, [], name)
    }
  })
})
